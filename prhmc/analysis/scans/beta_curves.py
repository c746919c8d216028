"""The observables as functions of β, from points that differ in nothing else."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from prhmc.analysis.dataset import join_datasets
from prhmc.analysis.reducer import quantities
from prhmc.analysis.scans.ensembles import BETA, Ensemble, grouped, spell
from prhmc.analysis.scans.ladders import ladder_of
from prhmc.analysis.scans.weighted import Weighted, coverage_of
from prhmc.analysis.streams import Stream
from prhmc.parameters.keys import Keys
from prhmc.statistics.clocks import error_of_sum, number_clocks, on_clocks
from prhmc.statistics.estimates import FEWEST_SAMPLES, Estimate, Quantity
from prhmc.statistics.histograms import Coverage, Stretch
from prhmc.statistics.peaks import Peak, PointCurve, Value
from prhmc.statistics.series import Series, join, select

SUSCEPTIBILITY, BINDER = "_susceptibility", "_binder"  # after the name of their observable
_UNSOUND = {
    "inexact": "without an acceptance step the fields do not have the weight exp(-S)",
    "stuck": "a stuck chain repeats its fields",
}


def sort_into_families(points: Sequence[Ensemble]) -> list["BetaFamily"]:
    others = ({key: v for key, v in point.values.items() if key != BETA} for point in points)
    return [BetaFamily(own, values) for values, own in grouped(zip(others, points, strict=True))]


def beta_of(point: Ensemble) -> float:
    return point.parameters.gauge.beta


class BetaFamily:
    """Points that differ only in β. `values` tell it from other families, such as its size."""

    def __init__(self, points: Sequence[Ensemble], values: Keys) -> None:
        self.points, self.values, self.name = sorted(points, key=beta_of), values, spell(values)
        self.parameters = points[0].parameters
        self.left_out: dict[str, list[str]] = {}  # the names of streams, by the reason
        self._streams: list[Stream] = []
        tables = []
        for point in self.points:
            for stream in point.streams:
                action = self._action(stream)
                if reason := _flaw(point, stream, action):
                    self.left_out.setdefault(reason, []).append(stream.name)
                    continue
                numbers, betas = stream.rows["trajectory"], np.full(len(action), beta_of(point))
                tables.append({"beta": betas, "action": action, "trajectory": numbers})
                self._streams.append(stream)
        self._rows = join(tables)
        if tables:
            clocks = number_clocks([*map(ladder_of, self._streams)])
            self._rows["time"] = on_clocks(self._rows["trajectory"], clocks)

    @cached_property
    def coverage(self) -> Coverage:
        if not self._streams:
            return Coverage([], [], [])
        return coverage_of(select(self._rows, np.isfinite(self._rows["action"])), self.located)

    @property
    def located(self) -> bool:
        """Whether a search has seen a peak here. Elsewhere, one beyond the points may be noise."""
        return any(point.located for point in self.points)

    @property
    def has_curves(self) -> bool:
        return len(self.points) > 1 or self.located

    @property
    def shares_seeds(self) -> bool:
        seeds = {stream.parameters.run.seed for stream in self._streams if stream.parameters}
        return len(seeds) < len(self._streams)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """Those that are reweighted, by their titles."""
        if not self._streams:
            return {}
        joined = join_datasets([stream.dataset for stream in self._streams])
        return {each.title: each for each in quantities(joined) if each.of_the_phase}

    def at(self, betas: Sequence[float]) -> dict[float, dict[str, Value]]:
        """At those values of β that are covered, each quantity that was measured around them."""
        covered = [beta for beta in betas if self.coverage.stretch_at(beta)]
        found: dict[float, dict[str, Value]] = {beta: {} for beta in covered}
        points = {beta_of(point): point.results.estimates for point in self.points}
        for sample in self._samples:
            for beta, values in sample.at(covered, points).items():
                found[beta] |= values
        return {b: {n: own[n] for n in self.quantities if n in own} for b, own in found.items()}

    def stretches_of(self, name: str) -> list[Stretch]:
        """Those of one quantity. They differ a little if only some of the fields have it."""
        return next((each.coverage.stretches for each in self._samples if name in each.names), [])

    def on_a_grid(self) -> dict[float, dict[str, Value]]:
        return self.at([beta for each in self.coverage.stretches for beta in each.grid().tolist()])

    @cached_property
    def profiles(self) -> dict[str, PointCurve]:
        """For each observable the sound points' own susceptibilities."""
        found: dict[str, list[tuple[Ensemble, Estimate]]] = {}
        for point in (point for point in self.points if beta_of(point) not in self.unsound):
            for name, own in point.results.estimates.items():
                if own.quantity.of_the_phase and name.endswith(SUSCEPTIBILITY) and own.error:
                    found.setdefault(name.removesuffix(SUSCEPTIBILITY), []).append((point, own))
        return {name: _profile(pairs) for name, pairs in found.items()}

    @cached_property
    def reweighted_peaks(self) -> dict[str, Peak]:
        """Where each observable's susceptibility is largest, if that is between joined points."""
        found = (pair for sample in self._samples for pair in sample.peaks(SUSCEPTIBILITY).items())
        return {name.removesuffix(SUSCEPTIBILITY): peak for name, peak in found}

    def reweights_all_points(self, observable: str) -> bool:
        """In one stretch."""
        profile, name = self.profiles.get(observable), observable + SUSCEPTIBILITY
        ends = profile.betas[[0, -1]].tolist() if profile else []
        return any(all(map(stretch.covers, ends)) for stretch in self.stretches_of(name))

    def fitted_peak(self, observable: str) -> Peak | None:
        """The peak of the points' own values."""
        if not (profile := self.profiles.get(observable)):
            return None
        # A chain is most often stuck, or at odds with its twin, at the transition itself.
        first, last = profile.around_the_top()
        return None if any(first < beta < last for beta in self.unsound) else profile.fit()

    @cached_property
    def unsound(self) -> list[float]:
        """The β of the points whose own averages are not those of their ensembles."""
        flawed = (point for point in self.points if _UNSOUND.keys() & point.health.kinds)
        return sorted({*self.coverage.torn, *map(beta_of, flawed)})

    @cached_property
    def _samples(self) -> list[Weighted]:
        groups: dict[bytes, list[Quantity]] = {}
        for quantity in self.quantities.values():
            groups.setdefault(quantity.trajectories.tobytes(), []).append(quantity)
        return [Weighted(self._rows, group, self.coverage) for group in groups.values()]

    def _action(self, stream: Stream) -> Series:
        """S/β of each field. Earlier releases did not record it, but Wilson's is the plaquette."""
        rows, unknown = stream.rows, stream.rows["trajectory"] * np.nan
        density = rows.get("gauge_action", unknown)
        if self.parameters.gauge.action == "wilson":
            density = np.where(np.isnan(density), 1 - rows.get("plaquette", unknown), density)
        return 6 * self.parameters.volume * density


def _profile(pairs: Sequence[tuple[Ensemble, Estimate]]) -> PointCurve:
    betas, means, errors = np.transpose([(beta_of(p), own.mean, own.error) for p, own in pairs])
    return PointCurve(betas, means, errors, partial(_inflation, pairs))


def _inflation(pairs: Sequence[tuple[Ensemble, Estimate]], factors: Series) -> float:
    """By how much the exchange of fields raises the error of Σ factor × estimate."""
    names = [ladder_of(stream) for point, _ in pairs for stream in point.streams]
    if not (any(names) and factors.any()):
        return 1.0
    clocks, times, terms = number_clocks(names), [], []
    for (point, own), factor in zip(pairs, factors, strict=True):
        times.append(on_clocks(own.quantity.trajectories, clocks))
        terms.append(factor * own.quantity.fluctuations())
        clocks = clocks[len(point.streams) :]
    apart = [error_of_sum([time], [term]) for time, term in zip(times, terms, strict=True)]
    return error_of_sum(times, terms) / math.hypot(*apart)


def _flaw(point: Ensemble, stream: Stream, action: Series) -> str | None:
    """Why a stream cannot be reweighted."""
    for kind, reason in _UNSOUND.items():
        if kind in point.health.kinds and kind in stream.health.kinds:
            return reason
    if len(action) < FEWEST_SAMPLES:
        return f"a chain needs at least {FEWEST_SAMPLES} trajectories"
    if np.sum(np.isfinite(action)) >= FEWEST_SAMPLES:
        return None
    if not stream.has_updates:
        return "`prhmc measure` does not record the gauge action. Analyze the runs' own folders"
    return (
        "the history has no column gauge_action, as an earlier release began it, and no "
        "plaquettes of Wilson's action stand in for that. Branch off in a new folder, with the "
        "last checkpoint as run.start and a new seed"
    )
