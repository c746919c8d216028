"""What may change when a chain is continued. Nothing here is collective."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from prhmc.actions.plan import QuarkPlan, plan_quarks, resolve
from prhmc.errors import InputError
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters

# These decide which ensemble the chain samples, or which chain it is.
_FIXED = re.compile(
    r"lattice\.|gauge\.|fermions\.|quarks\[\d+\]\.(mass|flavors|naik_epsilon)$|run\.seed$"
)


def records_of(parameters: Parameters, plans: Sequence[QuarkPlan]) -> dict[str, Any]:
    """What a run stores about its settings."""
    return {
        "algorithm": "inexact" if parameters.accept.method == "none" else "exact",
        "requested": _record(parameters),
        "parameters": _record(resolve(parameters, plans)),
        "approximations": [plan.to_dict() for plan in plans],
    }


def _record(parameters: Parameters) -> dict[str, Any]:
    """Format 1 has no key `factors`, and serves every run that has none."""
    return parameters.model_dump(mode="json", exclude=None if parameters.factors else {"factors"})


def allowed_changes(stored: Mapping[str, Any], new: Parameters, trajectory: int) -> list[str]:
    """Describe how the settings differ from the stored ones, or refuse if the chain would."""
    old = validate(stored["requested"])
    changes = old.changes_to(new)
    refused = [text for key, text in changes.items() if _FIXED.match(key)]
    if refused:
        raise InputError(
            f"The folder holds a chain with other physics or another seed ({'; '.join(refused)}). "
            "Use a new folder with a seed of its own; run.start can name a checkpoint of this one."
        )
    shorter = min(old.run.thermalization, new.run.thermalization)
    if "run.thermalization" in changes and trajectory > shorter:
        raise InputError(
            f"The chain has {trajectory} trajectories, so it is too late for "
            f"{changes['run.thermalization']}. `prhmc analyze --skip` leaves out more of them."
        )
    return list(changes.values())


def plans_for(stored: Mapping[str, Any] | None, new: Parameters) -> list[QuarkPlan]:
    """The stored approximations if they still answer the request, else new ones."""
    if stored:
        old = validate(stored["requested"])
        same_force = (old.quarks, old.md.noisy_force) == (new.quarks, new.md.noisy_force)
        if same_force and (old.factors, old.accept) == (new.factors, new.accept):
            return [QuarkPlan.from_dict(plan) for plan in stored["approximations"]]
    return plan_quarks(new)
