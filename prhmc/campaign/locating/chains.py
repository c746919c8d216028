"""The chains of a search: their parameters, and their data. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from prhmc.analysis.scans.beta_curves import beta_of
from prhmc.analysis.scans.ensembles import BETA, Ensemble, read_run, sort_into_points
from prhmc.campaign.scans.variation import Task, task_of
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.folders.search import Leg, Search
from prhmc.parameters import Parameters
from prhmc.parameters.keys import without
from prhmc.tuning.lending import obstacle
from prhmc.tuning.settings import Settings

# The longest thermalisations of all chains but the first. They are too short to tune in, so that
# no chain fits its settings to the phase in which it happens to begin.
_FROM_A_NEIGHBOUR, _FROM_SCRATCH = 20, 50


@dataclass(frozen=True)
class SearchChains:
    search: Search
    point: Parameters  # at any β
    folder: ScanFolder
    smaller: Path | None = None  # a run on a smaller volume, whose settings the first chain takes

    def tasks(self, legs: Sequence[Leg]) -> list[Task]:
        return [self._task(self._parameters(leg), leg.stream) for leg in legs]

    def run_folder(self, beta: float, stream: int) -> RunFolder:
        return self.folder.run_folder(self._task(self._at(beta), stream).member)

    @property
    def first(self) -> RunFolder:
        """That of the chain whose settings all others have."""
        leg = self.search.rounds[0].legs[0]
        return self.run_folder(leg.beta, leg.stream)

    @property
    def aside(self) -> set[str]:
        """Until a point is kept, the scouts are all that there is to look at."""
        kept = self.search.kept
        chains = (chain for chain in self.search.lengths if kept and chain[0] not in kept)
        return {self.run_folder(*chain).path.name for chain in chains}

    def read(self) -> list[Ensemble]:
        streams = [read_run(self.run_folder(*c).path, 0) for c in sorted(self.search.lengths)]
        kept = sum(beta in self.search.kept for beta, _ in self.search.lengths)
        # `analyze` shares its false alarms among the kept chains alone.
        return [
            replace(point, chains=kept, located=True, values={BETA: beta_of(point)})
            for point in (sort_into_points(streams) if streams else ())
        ]

    def _task(self, point: Parameters, stream: int) -> Task:
        return task_of(point, [BETA, *self.search.values], stream)

    def _at(self, beta: float) -> Parameters:
        gauge = self.point.gauge.model_copy(update={"beta": beta})
        return self.point.model_copy(update={"gauge": gauge})

    def _parameters(self, leg: Leg) -> Parameters:
        point = self._at(leg.beta).with_run(trajectories=leg.trajectories)
        run, (birth, earlier) = point.run, self._birth(leg)
        if not earlier:
            point = point if "start" in run.paths else point.with_run(start=birth.start)
            if run.settings_from or not self.smaller or _too_far(RunFolder(self.smaller), point):
                return point
            return point.with_run(settings_from=str(self.smaller))
        start, longest = str(birth.start), _FROM_SCRATCH
        if isinstance(birth.start, tuple):
            parent = self.run_folder(*birth.start)
            warm_up = (parent.parameters() or point).run.warm_up
            start, longest = (
                str(parent.checkpoint(warm_up + earlier[birth.start])),
                _FROM_A_NEIGHBOUR,
            )
        point = point.with_run(start=start, tile=False, thermalization=min(longest, run.warm_up))
        if lender := _too_far(self.first, point):  # Its steps are those of the hardest β.
            lender = lender.model_copy(update={"gauge": point.gauge})
            return Settings.lent(without(point, ["run.settings_from"]), lender).parameters
        return point.with_run(settings_from=str(self.first.path))

    def _birth(self, leg: Leg) -> tuple[Leg, dict[tuple[float, int], int]]:
        """The chain's first leg, and the lengths of the chains before it."""
        lengths: dict[tuple[float, int], int] = {}
        for each in self.search.rounds:
            for first in each.legs:
                if (first.beta, first.stream) == (leg.beta, leg.stream):
                    return first, lengths
            lengths |= {(old.beta, old.stream): old.trajectories for old in each.legs}
        return leg, lengths


def _too_far(folder: RunFolder, point: Parameters) -> Parameters | None:
    """The parameters of that run, if run.settings_from would refuse it."""
    lender = folder.parameters()
    return lender if lender and obstacle(lender, point) else None
