"""The settings that a run will have after its warm-up, as far as a pilot can tell."""

from pathlib import Path

from prhmc.actions.plan import plan_quarks
from prhmc.campaign.planning.pilot import Pilot
from prhmc.domain.ranks import on_root
from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io.folders.run import RunFolder
from prhmc.parameters import Parameters
from prhmc.parameters.measure import MeasureTable
from prhmc.tuning.lending import obstacle
from prhmc.tuning.settings import Settings
from prhmc.tuning.tuner import Tuner
from prhmc.tuning.warm_up import FEWEST, is_tuned
from prhmc.update.chain import MarkovChain

_TINY = 6**4  # sites


def expected_settings(request: Parameters, pilot: Pilot) -> Settings:
    """Not collective."""
    if reason := obstacle(pilot.parameters, request):
        raise InputError(
            f"The pilot in {pilot.path} says too little about this run, because {reason}. Name "
            "one that is more like it, or leave --from out to have one made."
        )
    if path := request.run.settings_from:
        return Settings.lent(request, RunFolder(Path(path)).parameters() or pilot.parameters)
    if is_tuned(request):
        return Settings.lent(request, pilot.parameters)
    return Settings(request, Settings.first(request).chosen)


def needs_refitting(request: Parameters, pilot: Pilot) -> bool:
    """On a tiny lattice the steps are so long that δH does not follow the integrator's order."""
    volume = pilot.parameters.volume
    return is_tuned(request) and volume <= min(_TINY, request.volume / 4)


def refitted(settings: Settings, links: GaugeField) -> Settings:
    """After a brief warm-up on the pilot's links, whose δH is scaled to the run. Collective."""
    request, comm = settings.request, links.lattice.comm
    brief = request.model_copy(update={"measure": MeasureTable.of()}).with_run(
        start="the pilot", thermalization="auto", max_thermalization=FEWEST
    )
    first = Settings.first(brief, lender=settings.parameters)
    plans = on_root(comm, lambda: plan_quarks(first.parameters))
    chain = MarkovChain(Tuner(first), plans, links, warn=lambda _: None)
    while chain.tuner.settings.warm_up:
        chain.step()
    chosen = chain.tuner.settings.chosen
    return Settings(request, {key: x for key, x in chosen.items() if key != "run.thermalization"})
