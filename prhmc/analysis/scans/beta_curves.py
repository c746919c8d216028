"""The observables as functions of β, from points that differ in nothing else."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prhmc.analysis.dataset import join_datasets
from prhmc.analysis.reducer import quantities
from prhmc.analysis.scans.ensembles import BETA, Ensemble, grouped, spell
from prhmc.analysis.streams import Stream
from prhmc.io.folders.history import Columns
from prhmc.parameters.keys import Keys
from prhmc.statistics.estimates import FEWEST_SAMPLES
from prhmc.statistics.histograms import Coverage, Stretch, find_coverage
from prhmc.statistics.reweighting import Peak, Reweighting, Value
from prhmc.statistics.series import Series, join


class _Reweighted(NamedTuple):
    name: str
    known: NDArray[np.bool_]  # the rows on which it was measured
    series: Sequence[Series]  # on those rows
    formula: Callable[..., Any]


def sort_into_families(points: Sequence[Ensemble]) -> list["BetaFamily"]:
    others = ({key: v for key, v in point.values.items() if key != BETA} for point in points)
    return [BetaFamily(own, values) for values, own in grouped(zip(others, points, strict=True))]


class BetaFamily:
    """Points that differ only in β. `values` tell it from other families, such as its size."""

    def __init__(self, points: Sequence[Ensemble], values: Keys) -> None:
        self.points, self.values, self.name = points, values, spell(values)
        self.parameters = points[0].parameters
        self.left_out: dict[str, list[str]] = {}  # the names of streams, by the reason
        self._streams: list[Stream] = []
        tables = []
        for point in points:
            for stream in point.streams:
                action = self._action(stream)
                if reason := _flaw(stream, action):
                    self.left_out.setdefault(reason, []).append(stream.name)
                    continue
                betas = np.full(len(action), point.parameters.gauge.beta)
                tables.append(stream.rows | {"action": action, "beta": betas})
                self._streams.append(stream)
        self._rows = join(tables)
        self._samples: dict[bytes, _Sample] = {}

    @cached_property
    def overlap(self) -> Coverage:
        if not self._streams:
            return Coverage([], [], [])
        return self._sample(np.isfinite(self._rows["action"])).overlap

    @property
    def shares_seeds(self) -> bool:
        seeds = {stream.parameters.run.seed for stream in self._streams if stream.parameters}
        return len(seeds) < len(self._streams)

    @property
    def names(self) -> list[str]:
        """Of the quantities that are reweighted."""
        return [quantity.name for quantity in self._quantities]

    def at(self, beta: float) -> dict[str, Value]:
        """Each quantity whose own measurements cover this β."""
        found = {}
        for name, known, series, formula in self._quantities:
            sample = self._sample(known)
            if self.overlap.stretch_at(beta) and (stretch := sample.overlap.stretch_at(beta)):
                reweighting, parts = sample.within(stretch, series)
                found[name] = reweighting.value(reweighting.at(beta, formula, parts))
        return found

    def peaks(self) -> dict[str, Peak | None]:
        """For each observable where its susceptibility is largest, if that is between points."""
        return {
            quantity.name.removesuffix("_susceptibility"): self._peak(quantity)
            for quantity in self._quantities
            if quantity.name.endswith("_susceptibility")
        }

    def _peak(self, quantity: _Reweighted) -> Peak | None:
        sample = self._sample(quantity.known)
        overlap, found = sample.overlap, []
        for stretch in overlap.stretches:
            reweighting, parts = sample.within(stretch, quantity.series)
            found.append(reweighting.highest(stretch.grid(), quantity.formula, parts))
        _, peak = max(found, key=lambda pair: pair[0], default=(0, None))
        # The transition may lie where nothing is known, and noise alone makes some peak elsewhere.
        unknown = overlap.gaps or overlap.torn
        return None if unknown and peak and not peak.clear else peak

    @cached_property
    def _quantities(self) -> list[_Reweighted]:
        if not self._streams:
            return []
        joined = join_datasets([stream.dataset for stream in self._streams])
        return [
            _Reweighted(
                q.name, np.isin(self._rows["trajectory"], q.trajectories), q.series, q.formula
            )
            for q in quantities(joined)
            if q.of_the_phase
        ]

    def _action(self, stream: Stream) -> Series:
        """S/β of each field. Earlier releases did not record it, but Wilson's is the plaquette."""
        rows, unknown = stream.rows, stream.rows["trajectory"] * np.nan
        density = rows.get("gauge_action", unknown)
        if self.parameters.gauge.action == "wilson":
            density = np.where(np.isnan(density), 1 - rows.get("plaquette", unknown), density)
        return 6 * self.parameters.volume * density

    def _sample(self, known: NDArray[np.bool_]) -> "_Sample":
        if (key := np.packbits(known).tobytes()) not in self._samples:
            self._samples[key] = _Sample(self._rows, known)
        return self._samples[key]


def _flaw(stream: Stream, action: Series) -> str | None:
    """Why a stream cannot be reweighted."""
    if "inexact" in stream.health.kinds:
        return "without an acceptance step the fields do not have the weight exp(-S)"
    if "stuck" in stream.health.kinds:
        return "a stuck chain repeats its fields"
    if len(action) < FEWEST_SAMPLES:
        return f"a chain needs at least {FEWEST_SAMPLES} trajectories"
    if np.sum(np.isfinite(action)) < FEWEST_SAMPLES:
        return (
            "the history has no column gauge_action, as an earlier release began it, and no "
            "plaquettes of Wilson's action stand in for that. Branch off in a new folder, with the "
            "last checkpoint as run.start and a new seed"
        )
    return None


class _Sample:
    """The fields on which some quantity was measured.

    It gets weights of its own, because each point may have measured on another share of its fields.
    """

    def __init__(self, rows: Columns, known: NDArray[np.bool_]) -> None:
        self._columns = [rows[name][known] for name in ("beta", "action", "trajectory")]
        self._weighable = np.isfinite(rows["action"][known])
        self.overlap = find_coverage(*(column[self._weighable] for column in self._columns))
        self._solved: dict[float, tuple[Reweighting, NDArray[np.bool_]]] = {}

    def within(
        self, stretch: Stretch, series: Sequence[Series]
    ) -> tuple[Reweighting, list[Series]]:
        """The weights for a stretch, and the part of each series that they belong to."""
        if (key := stretch.betas[0]) not in self._solved:
            own = self._weighable & np.isin(self._columns[0], stretch.betas)
            self._solved[key] = Reweighting(*(column[own] for column in self._columns)), own
        reweighting, own = self._solved[key]
        return reweighting, [each[own] for each in series]
