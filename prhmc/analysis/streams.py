"""A stream is one chain of an ensemble, as its folder tells it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from prhmc.analysis.afterwards import read_measured_dataset
from prhmc.analysis.dataset import Dataset
from prhmc.analysis.health.equilibrium import Watched, watched
from prhmc.analysis.health.problem import Problem
from prhmc.analysis.health.summary import production
from prhmc.analysis.health.verdict import Health, faults_of, inexact, judge
from prhmc.analysis.reading import read_run_dataset
from prhmc.analysis.reducer import quantities, reduce
from prhmc.analysis.results import Results
from prhmc.io.folders.history import read_history
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.io.folders.run import RunFolder
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Keys
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.series import Columns


@dataclass(frozen=True, eq=False)
class Stream:
    """Its estimates and its verdict are worked out when they are first wanted."""

    path: Path
    parameters: Parameters | None  # None without run.json, and for another code's fields
    whole: Dataset  # with the thermalisation
    skip: int = 0  # rows after that which are left out too
    varied: Keys = field(default_factory=dict)  # its values, if it belongs to a scan

    @property
    def name(self) -> str:
        return str(self.path)

    @property
    def history(self) -> Columns:
        return self.whole.rows

    @property
    def has_updates(self) -> bool:
        """Whether its rows are trajectories, and not only stored fields."""
        return "accepted" in self.history

    @cached_property
    def automatic(self) -> bool | None:
        """Whether its warm-up chose its own length. The parameters have only that length."""
        entries = RunFolder(self.path).readable_settings() if self.parameters else []
        if not entries:
            return None
        return bool(entries[-1]["requested"].get("run", {}).get("thermalization") == "auto")

    @cached_property
    def dataset(self) -> Dataset:
        """The part that is averaged."""
        return self.whole.only(production(self.history, self.skip))

    @property
    def rows(self) -> Columns:
        return self.dataset.rows

    @property
    def quantities(self) -> list[Quantity]:
        return quantities(self.dataset)

    @cached_property
    def estimates(self) -> list[Estimate]:
        return reduce(self.dataset)

    @cached_property
    def watched(self) -> Watched:
        return watched(self.quantities)

    def faults(self, chains: int = 1, ensemble: Sequence["Stream"] = ()) -> list[Problem]:
        """Its problems but for its length, if so many chains are judged at once.

        A drift must hold up against the fluctuations of the other streams of its `ensemble`.
        """
        others = [other.watched for other in ensemble if other is not self]
        return faults_of(
            self.whole, self.rows, self.watched, self.parameters, self.automatic, chains, others
        )

    @property
    def is_inexact(self) -> bool:
        if not self.has_updates:
            return bool(self.parameters and self.parameters.accept.method == "none")
        return bool(inexact(self.history, self.rows, self.parameters))

    @cached_property
    def health(self) -> Health:
        return judge(self.rows, self.faults(), self.estimates, self.parameters)

    @property
    def results(self) -> Results:
        return Results(self.dataset, self.estimates, self.health, self.parameters)


def read_stream(path: Path, skip: int = 0, run: Path | None = None) -> Stream:
    """From the folder of a run, or from one that `prhmc measure` has filled. Not collective.

    `run` is the folder whose fields it measured, unless that is the one around it.
    """
    if not (measured := MeasuredFolder(path)).exists():
        folder = RunFolder(path)
        return Stream(path, folder.parameters(), read_run_dataset(folder), skip)
    manifest, folder = measured.manifest(), RunFolder(run or path.resolve().parent)
    assert manifest
    known = folder.history.exists() and (run or folder.measured == path.resolve())
    dataset = read_measured_dataset(
        measured, manifest, read_history(folder.history) if known else None
    )
    return Stream(path, manifest.run, dataset, skip, manifest.varied)
