"""Susceptibilities and Binder cumulants, which locate a transition and tell its order."""

import math
from collections.abc import Sequence

import numpy as np

from prhmc.analysis.averages import FEWEST_SAMPLES, Estimate, estimate_of, observable
from prhmc.analysis.series import observables
from prhmc.io.history import Columns


def fluctuations(rows: Columns, size: Sequence[int]) -> dict[str, Estimate]:
    """χ = V ⟨δO²⟩ and B₄ = ⟨δO⁴⟩/⟨δO²⟩². For the Polyakov loop V is the spatial volume."""
    results = {}
    for name, column in observables(rows).items():
        if name.startswith("condensate"):
            # A power of the noisy mean would be biased, so the run stores unbiased ones.
            powers = [column, *(rows.get(f"{name}_pow{k}", column * np.nan) for k in (2, 3, 4))]
        else:
            # On a large lattice δO⁴ is too small to survive beside O⁴, so take off the mean first.
            powers = [(column - np.nanmean(column)) ** k for k in (1, 2, 3, 4)]
        volume = math.prod(size[:3] if name.startswith("polyakov") else size)
        for order, kind in (2, "susceptibility"), (4, "binder"):
            known = np.isfinite(powers[order - 1])
            # A quantity that varies by rounding alone has no fluctuations to speak of.
            if np.sum(known) < FEWEST_SAMPLES or np.ptp(column[known]) <= 1e-9 * np.nanmax(
                abs(column)
            ):
                continue
            m1, m2, *more = (observable(power[known]) for power in powers[:order])
            variance = m2 - m1**2
            if order == 2:
                value = volume * variance
            elif variance.value**2 == 0:
                continue
            else:
                value = (more[1] - 4 * more[0] * m1 + 6 * m2 * m1**2 - 3 * m1**4) / variance**2
            results[f"{name}_{kind}"] = estimate_of(value, rows["trajectory"][known])
    return results
