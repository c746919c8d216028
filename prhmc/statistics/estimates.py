"""From a formula in the means of some series to a number with its error.

To first order the formula is off by the mean of one series, its *fluctuations*: the sum of each
series' deviations times the formula's derivative. The Γ method gives the error of that mean.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from prhmc.statistics.batches import as_rows, batches
from prhmc.statistics.series import Series
from prhmc.statistics.slowness import LEAST_SAMPLES, LEAST_TAUS, assess

FEWEST_SAMPLES = 5  # for an error
CLEAR = 3.0  # errors between a denominator and 0
# With just the `fewest` samples, those that count as enough have seen too little of the tails.
_TAILS_MARGIN = 0.1
_TINY = 1e-100


def itself(mean: Any) -> Any:
    return mean


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the means of some series, which may have NaN where nothing was measured."""

    name: str
    trajectories: Series
    series: Sequence[Series]
    formula: Callable[..., Any] = itself  # It must take arrays of complex numbers too.
    labels: Mapping[str, float] = field(default_factory=dict)  # its place, if it is on a curve

    # The data do not determine it if this other formula may be 0, or if it breaks these limits.
    denominator: Callable[..., Any] | None = None
    least: float = -math.inf
    largest_error: float = math.inf
    fewest: float = 0  # independent samples of the denominator
    is_sampled: bool = True  # whether the chain has moved through its range often enough
    shown: float = 1.0  # the share of its variance that the samples have, if it is known to be less

    judged: bool = True  # whether the verdict minds its autocorrelation
    incidental: bool = False  # A run measures it now and then without being asked.
    watched: bool = False  # It is slow, so the verdict looks for a drift in it.
    listed: bool = True  # in the text, and not only in the JSON
    headline: bool = False  # The table and the plot of a scan show it for each point.
    of_the_phase: bool = False  # It tells the phases apart, so a scan reweights it.
    is_charge: bool = False  # It keeps near whole numbers, and may freeze at one.

    @property
    def title(self) -> str:
        place = ", ".join(f"{label} = {value:g}" for label, value in self.labels.items())
        return f"{self.name} at {place}" if place else self.name

    @property
    def is_mean(self) -> bool:
        return self.formula is itself

    def measured(self) -> Self:
        """The same, on only those trajectories where all its series have a value."""
        if all(map(math.isfinite, self.means)):
            return self
        known = np.logical_and.reduce([np.isfinite(each) for each in self.series])
        series = [each[known] for each in self.series]
        return replace(self, trajectories=self.trajectories[known], series=series)

    @cached_property
    def means(self) -> list[Any]:
        with np.errstate(invalid="ignore"):
            return [each.sum() / np.float64(len(each)) for each in self.series]

    def value(self) -> float:
        return float(self.formula(*self.means))

    def fluctuations(self) -> Series:
        if self.is_mean:
            return self.series[0] - float(self.means[0])
        total, term = np.zeros(len(self.trajectories)), np.empty(len(self.trajectories))
        slopes = gradient(self.formula, self.means)
        for slope, each, mean in zip(slopes, self.series, self.means, strict=True):
            if slope:
                total += np.multiply(np.subtract(each, mean, out=term), slope, out=term)
        return total


def gradient(formula: Callable[..., Any], point: Sequence[Any]) -> Series:
    """f(x + ih) = f(x) + ih f′(x) for a tiny h, and no digits cancel in that."""
    steps = 1j * _TINY * np.eye(len(point))
    return np.imag(formula(*(np.array(point)[:, None] + steps))) / _TINY


@dataclass(frozen=True)
class Estimate:
    """`tau_int` counts trajectories. With too few samples there is only a mean."""

    quantity: Quantity = field(repr=False)
    mean: float
    error: float | None = None
    tau_int: float | None = None
    determined: bool = True
    span: float = 0.0  # the trajectories that its samples cover
    least_tau: float = 0.0  # See `Autocorrelation`.
    is_slow: bool = False  # for its span

    @property
    def tau(self) -> float:
        """The one by which its length is judged."""
        return max(self.tau_int or 0, self.least_tau)

    @property
    def independent(self) -> float:
        """How many independent samples it is worth. Uneven ones may seem to be worth too many."""
        count = len(self.quantity.trajectories)
        return min(count, self.span / (2 * self.tau_int)) if self.tau_int else count

    @property
    def has_few_samples(self) -> bool:
        return len(self.quantity.trajectories) < LEAST_SAMPLES

    @property
    def too_short(self) -> bool:
        """For its error to be trusted."""
        return self.is_slow or self.has_few_samples

    @property
    def needed(self) -> float:
        """The least span that is not `too_short`, if it is sampled as often as so far."""
        spacing = self.span / len(self.quantity.trajectories)
        return max(LEAST_TAUS * self.tau, LEAST_SAMPLES * spacing)

    def to_dict(self) -> dict[str, Any]:
        numbers = {"mean": self.mean, "error": self.error, "tau_int": self.tau_int}
        doubt = {} if self.determined else {"determined": False}
        return {**self.quantity.labels, **numbers, **doubt}


def estimate(quantity: Quantity) -> Estimate:
    """It must have been `measured`, at least once."""
    return estimate_all([quantity])[0]


def estimate_all(quantities: Sequence[Quantity]) -> list[Estimate]:
    """The same for several, which is faster."""
    below = {q: replace(q, formula=q.denominator) for q in quantities if q.denominator}
    wanted = [*quantities, *below.values()]
    found: dict[Quantity, Estimate] = {}
    for places in batches([each.trajectories for each in wanted]):
        found |= {each.quantity: each for each in _with_errors([wanted[k] for k in places])}
    return [_doubted(found[q], found[below[q]] if q in below else None) for q in quantities]


def _with_errors(batch: Sequence[Quantity]) -> list[Estimate]:
    if len(batch[0].trajectories) < FEWEST_SAMPLES:
        return [Estimate(quantity, quantity.value()) for quantity in batch]
    rows, shown = as_rows([q.fluctuations() for q in batch]), np.array([q.shown for q in batch])
    found, slow = assess(batch[0].trajectories, rows, shown)
    columns = (x.tolist() for x in (found.error, found.tau_int, found.span, found.least_tau, slow))
    return [
        Estimate(quantity, quantity.value(), error, tau, True, span, least, is_slow)
        for quantity, error, tau, span, least, is_slow in zip(batch, *columns, strict=True)
    ]


def _doubted(found: Estimate, below: Estimate | None) -> Estimate:
    """Marked if it is not determined. `below` is its denominator."""
    if found.error is None:
        return found
    quantity = found.quantity
    clear = not below or below.mean > CLEAR * (below.error or 0)
    lack = quantity.fewest / below.independent if below else 0.0
    within = is_within_limits(quantity, found.mean, found.error)
    if not (clear and lack <= 1 and within and quantity.is_sampled):
        return replace(found, determined=False)
    return replace(found, error=found.error * (1 + _TAILS_MARGIN * lack**2)) if lack else found


def is_within_limits(quantity: Quantity, mean: float, error: float) -> bool:
    return error <= quantity.largest_error and mean + CLEAR * error >= quantity.least
