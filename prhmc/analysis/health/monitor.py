"""Watching the health of a chain as it grows. It touches no files, and is not collective."""

from collections.abc import Mapping, Sequence

import numpy as np

from prhmc.analysis.dataset import Dataset
from prhmc.analysis.health.equilibrium import unthermalized, watched
from prhmc.analysis.health.ergodicity import charges_in, stuck
from prhmc.analysis.health.problem import Problem
from prhmc.analysis.health.summary import production
from prhmc.analysis.health.verdict import traps
from prhmc.analysis.reading import dataset_of
from prhmc.analysis.reducer import phase_means
from prhmc.observables.measurement import Samples
from prhmc.parameters import Parameters
from prhmc.statistics.estimates import estimate_all
from prhmc.statistics.growing import GrowingColumns
from prhmc.statistics.series import select

Row = Mapping[str, float | None]

# A look reads all rows, so a long chain gets fewer looks: on average this many rows a trajectory.
_ROWS_READ = 500
# Only a rejection can show that a chain is stuck. The other problems take long to show anyway.
_PAUSE_IF_ACCEPTED = 10
# Each test for drift is one more chance of a false alarm, so it waits for the chain to double.
_FIRST_DRIFT_TEST = 200
_YARDSTICK = 40  # τ in the second half, at least


class Monitor:
    """Gives each kind of problem once, when it shows. It only reads, so the chain is unaffected.

    It leaves out what the settings and a single row tell (`inexact` and `violations`), and what
    is true of every young chain (`too-short`).
    """

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.history = GrowingColumns()
        self._charges = GrowingColumns(["trajectory", "charge"])
        self._with_charge: str | None = None
        self._told: set[str] = set()
        self._last_look, self._next_drift_test = 0, _FIRST_DRIFT_TEST

    def recall(self, earlier: Dataset) -> None:
        """Take in the trajectories of earlier jobs, before any is observed.

        Its `history` may have been given their rows already.
        """
        self.history.extend(select(earlier.rows, slice(self.history.length, None)))
        self._charges.extend(charges_in(earlier.samples))

    def observe(self, row: Row, samples: Sequence[Samples]) -> list[Problem]:
        """Take in a trajectory's row and measurements, and return the problems that are new."""
        self.history.append(row)
        for each in samples:
            if each.measurement.has_charge:
                self._take_charge(each)
        length = self.history.length
        pause = length // _ROWS_READ + (_PAUSE_IF_ACCEPTED if row["accepted"] else 0)
        if length < self._last_look + pause:
            return []
        self._last_look = length
        news = [problem for problem in self._look() if problem.kind not in self._told]
        self._told.update(problem.kind for problem in news)
        return news

    def _take_charge(self, samples: Samples) -> None:
        """Of the first measurement that has one."""
        title, charges = samples.measurement.title, charges_in([samples])
        if len(charges["charge"]) and self._with_charge in (None, title):
            self._with_charge = title
            self._charges.extend(charges)

    def _look(self) -> list[Problem]:
        history = self.history.columns()
        found = [*traps(history, self._charges.columns(), self.parameters, now=True).values()]
        if (count := int(np.sum(history["thermalizing"] == 0))) >= self._next_drift_test:
            self._next_drift_test, rows = 2 * count, production(history)
            # The second half is the yardstick, and must be long enough to have an error.
            dataset = dataset_of(rows, {}, self.parameters)
            half = dataset.only(select(rows, slice(count // 2, None)))
            estimates = estimate_all(phase_means(half))
            unfit = stuck(rows, now=False) or any(e.span < _YARDSTICK * e.tau for e in estimates)
            if not unfit and (drift := unthermalized(rows, watched(phase_means(dataset)))):
                found.append(drift)
        return found
