"""Susceptibilities and Binder cumulants, which locate a transition and tell its order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from prhmc.statistics.estimates import FEWEST_SAMPLES, Quantity
from prhmc.statistics.series import Series

# The error of a Binder cumulant comes from the far tails, which a short chain has not seen. With
# 100 independent samples it is 13% too small. A distribution with two peaks has no such tails.
_FEWEST, _TWO_PEAKS = 400, 1.7


@dataclass(frozen=True, eq=False)
class _Powers(Sequence[Series]):
    """Those of δO from the first on. A long chain has no room for them, so each is made on demand.

    On a large lattice δO⁴ is too small to survive beside O⁴, so they are taken about the mean.
    """

    values: Series
    mean: float
    noise: Sequence[Series]
    highest: int = 4

    def __len__(self) -> int:
        return self.highest

    def __getitem__(self, index: Any) -> Any:
        return [*self][index]

    def __iter__(self) -> Iterator[Series]:
        yield (x := self.values - self.mean)
        x2, noise = x * x, self.noise
        yield x2 + noise[0] if noise else x2
        if self.highest > 2 and noise:
            u2, u3, u4 = noise
            yield x * (x2 + 3 * u2) + u3
            yield x2 * (x2 + 6 * u2) + 4 * x * u3 + u4
        elif self.highest > 2:
            yield x * x2
            yield x2 * x2


def with_cumulants(
    mean: Quantity, volume: int | None, noise: Sequence[Series] = ()
) -> Iterator[Quantity]:
    """The mean of an observable O, χ = V ⟨δO²⟩ and B₄ = ⟨δO⁴⟩/⟨δO²⟩², as far as they are known.

    If O is noisy, `noise` has unbiased estimates of the 2nd to 4th power of the true O less O.
    """
    yield mean
    (values,) = mean.series
    if not volume or len(known := mean.measured().series[0]) < FEWEST_SAMPLES:
        return
    # A quantity that varies by rounding alone has no fluctuations to speak of.
    if (high := known.max()) - (low := known.min()) <= 1e-9 * max(high, -low):
        return
    powers = _Powers(values, float(np.mean(known)), noise)
    chi = replace(
        mean,
        name=f"{mean.name}_susceptibility",
        series=replace(powers, highest=2),
        formula=partial(_susceptibility, volume),
    ).measured()
    binder = replace(
        mean,
        name=f"{mean.name}_binder",
        series=powers,
        formula=_binder,
        denominator=_variance,
        least=1.0,
        largest_error=1.0,  # Two peaks give 1, and a Gaussian 3.
    ).measured()
    if len(chi.trajectories) >= FEWEST_SAMPLES:
        yield chi
    if len(binder.trajectories) >= FEWEST_SAMPLES and _variance(*binder.means) ** 2:
        yield replace(binder, fewest=_FEWEST) if binder.value() > _TWO_PEAKS else binder


def _variance(m1: Any, m2: Any, *_: Any) -> Any:
    return m2 - m1**2


def _susceptibility(volume: int, m1: Any, m2: Any) -> Any:
    return volume * _variance(m1, m2)


def _binder(m1: Any, m2: Any, m3: Any, m4: Any) -> Any:
    return (m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / _variance(m1, m2) ** 2
