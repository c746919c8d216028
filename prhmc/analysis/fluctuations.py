"""Susceptibilities and Binder cumulants, which locate a transition and tell its order."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prhmc.io.folders.history import Columns
from prhmc.statistics.estimates import FEWEST_SAMPLES, Estimate, estimate_of, observable
from prhmc.statistics.series import Series, observables


class Derived(NamedTuple):
    """A function of the means of some series."""

    name: str
    known: NDArray[np.bool_]  # the rows on which they were measured
    series: list[Series]  # on those rows
    formula: Callable[..., Any]  # of plain numbers, or of pyerrors' numbers with fluctuations


def fluctuations(rows: Columns, size: Sequence[int]) -> dict[str, Estimate]:
    return {
        name: estimate_of(formula(*map(observable, series)), rows["trajectory"][known])
        for name, known, series, formula in cumulants(rows, size)
    }


def cumulants(rows: Columns, size: Sequence[int]) -> Iterator[Derived]:
    """χ = V ⟨δO²⟩ and B₄ = ⟨δO⁴⟩/⟨δO²⟩². For the Polyakov loop V is the spatial volume."""
    for name, column in observables(rows).items():
        if name.startswith("condensate"):
            # A power of the noisy mean would be biased, so the run stores unbiased ones.
            powers = [column, *(rows.get(f"{name}_pow{k}", column * np.nan) for k in (2, 3, 4))]
        else:
            # On a large lattice δO⁴ is too small to survive beside O⁴, so take off the mean first.
            powers = [(column - float(np.nanmean(column))) ** k for k in (1, 2, 3, 4)]
        volume = math.prod(size[:3] if name.startswith("polyakov") else size)
        kinds: list[tuple[int, str, Callable[..., Any]]] = [
            (2, "susceptibility", partial(_susceptibility, volume)),
            (4, "binder", _binder),
        ]
        for order, kind, formula in kinds:
            known = np.isfinite(powers[order - 1])
            series = [power[known] for power in powers[:order]]
            # A quantity that varies by rounding alone has no fluctuations to speak of.
            rounding = 1e-9 * np.nanmax(abs(column))
            if np.sum(known) < FEWEST_SAMPLES or np.ptp(column[known]) <= rounding:
                continue
            if order == 2 or _susceptibility(1, *map(np.mean, series[:2])) ** 2 > 0:
                yield Derived(f"{name}_{kind}", known, series, formula)


def _susceptibility(volume: int, m1: Any, m2: Any) -> Any:
    return volume * (m2 - m1**2)


def _binder(m1: Any, m2: Any, m3: Any, m4: Any) -> Any:
    return (m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / (m2 - m1**2) ** 2
