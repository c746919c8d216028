"""What may change when a chain is continued. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from prhmc.actions.plan import QuarkPlan, plan_quarks
from prhmc.errors import InputError
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.checkpoint_file import read_header
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters
from prhmc.parameters.keys import changes
from prhmc.parameters.physics import physics
from prhmc.tuning.lending import obstacle, unfinished
from prhmc.tuning.settings import Settings, affected


class Setup(NamedTuple):
    settings: Settings
    plans: list[QuarkPlan]
    news: list[str]  # of what differs from the chain so far


def new_setup(
    request: Parameters, trajectory: int = 0, stored: Sequence[Mapping[str, Any]] = ()
) -> Setup:
    """`stored` are the settings of earlier jobs in the folder, which left no checkpoint."""
    try:
        settings = Settings.first(request, trajectory, _lender(request, stored))
    except InputError as error:
        if not (path := request.run.settings_from):
            raise
        raise InputError(f'run.settings_from = "{path}": {error}') from None
    return Setup(settings, plan_quarks(settings.parameters), [])


def _lender(request: Parameters, stored: Sequence[Mapping[str, Any]]) -> Parameters | None:
    """The final settings of the run in run.settings_from, or what an earlier job took of them."""
    if not (path := request.run.settings_from):
        return None
    if stored:
        first, taken = validate(stored[0]["requested"]), validate(stored[0]["parameters"])
        same = (there := first.run.settings_from) and Path(there).resolve() == Path(path).resolve()
        if same and not (other_physics(first, request) or obstacle(taken, request)):
            return unfinished(taken) if stored[0].get("warm_up") else taken
    if not (Path(path).is_dir() and (entries := RunFolder(Path(path)).settings())):
        raise InputError("There is no run in such a folder. For a scan, name one of its chains.")
    if entries[-1].get("warm_up") and not request.uses_heatbath:
        raise InputError("That run has not chosen its settings yet. Wait for its warm-up to end.")
    return validate(entries[-1]["parameters"])


def setup_at(request: Parameters, trajectory: int) -> Setup:
    """For a chain without a folder that has these trajectories behind it."""
    if not (trajectory and (request.run.settings_from or Settings.first(request).warm_up)):
        return new_setup(request, trajectory)
    with suppress(InputError):
        header = read_header(Path(request.run.start))
        if header.trajectory == trajectory and "requested" in header.records:
            return continued_setup(header.records, request, trajectory)._replace(news=[])
    news = (
        f"This chain chooses settings in its warm-up, and run.start is not its checkpoint of "
        f"trajectory {trajectory}. So it goes on with other choices than an unbroken chain. To "
        "keep them, create it from the `parameters` of the first chain."
    )
    warms_up = Settings.first(request).warm_up
    return new_setup(request, trajectory)._replace(news=[news] if warms_up else [])


def other_physics(old: Parameters, new: Parameters) -> list[str]:
    """A line for each difference that makes them two chains."""
    fixed = {*physics(old), *physics(new), "run.seed"}
    return [text for key, text in changes(old, new).items() if key in fixed]


def require_same_chain(stored: Mapping[str, Any], request: Parameters) -> None:
    _require_same(validate(stored["requested"]), request)


def _require_same(old: Parameters, new: Parameters) -> None:
    if refused := other_physics(old, new):
        raise InputError(
            f"The folder holds a chain with other physics or another seed ({'; '.join(refused)}). "
            "Use a new folder with a seed of its own; run.start can name a checkpoint of this one."
        )
    if old.uses_heatbath != new.uses_heatbath:
        method = "heatbath" if old.uses_heatbath else "hmc"
        raise InputError(
            f'The folder holds a chain with update.method = "{method}", whose history has other '
            "columns. Keep that method, or use a new folder with a seed of its own; run.start can "
            "name a checkpoint of this one."
        )


def continued_setup(stored: Mapping[str, Any], request: Parameters, trajectory: int) -> Setup:
    """How the chain with these records goes on, unless the request would make it another chain."""
    before = Settings.from_records(stored)
    _require_same(before.request, request)
    settings = before.continued(_with_origin(request, before.request), trajectory)
    old, new = before.parameters, settings.parameters
    if old.run.warm_up != new.run.warm_up and trajectory > min(old.run.warm_up, new.run.warm_up):
        raise InputError(
            f"The chain has {trajectory} trajectories, so it is too late for "
            f"{changes(old, new)['run.thermalization']}. `prhmc analyze --skip` leaves out more "
            "of them."
        )
    found = changes(old, new)
    same_functions = not affected(found) & {"splitting", "accuracy"}
    if same_functions and old.md.noisy_force == new.md.noisy_force:
        plans = [QuarkPlan.from_dict(plan) for plan in stored["approximations"]]
    else:
        plans = plan_quarks(new)
    if request.md.length == "auto" != before.request.md.length and not settings.warm_up:
        found["md.length"] = f'md.length: "auto" keeps {new.md.time:g}, as the warm-up is over'
    return Setup(settings, plans, list(found.values()))


def _with_origin(request: Parameters, first: Parameters) -> Parameters:
    """Where a chain's links and settings came from is history, once it has a checkpoint."""
    origin = {name: getattr(first.run, name) for name in ("start", "tile", "settings_from")}
    return request.with_run(**{k: v for k, v in origin.items() if v != getattr(request.run, k)})
