"""Quark-number susceptibilities, from the derivatives of the determinant by θ.

Shifting θ by ε multiplies a field's weight by exp L(ε), where L = Σ (N_f/4) V d_n εⁿ/n! over the
quarks and orders. So Z(θ + ε)/Z(θ) = ⟨exp L⟩, and the Taylor series of its logarithm has the
susceptibilities. A series is an array whose last axis holds the coefficients of ε⁰ to ε⁴.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from prhmc.keytypes import Whole
from prhmc.observables.low_modes import Demand, UsesModes
from prhmc.observables.measurement import (
    Axes,
    Bytes,
    Context,
    Released,
    Samples,
    mean_and_error,
    setting,
)
from prhmc.observables.panels import HistoryPanel, Panel
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.series import Series

_TERMS = 5
# Each derivative by μ = iθ brings a factor −i, so the odd ones are imaginary.
_SUSCEPTIBILITIES = {1: ("chi1_im", -1), 2: ("chi2", -1), 3: ("chi3_im", 1), 4: ("chi4", 1)}


class Density(UsesModes):
    """Four derivatives by the chemical potential, for the quark-number susceptibilities"""

    kind = "density"
    arrays = "d1", "d2", "d3", "d4"
    labels = "quark", "source"  # Only the products of distinct sources are unbiased.
    noise_label = "source"
    harmless = "sources", "modes"
    needs_quarks = True
    released = Released(every=0, table="density", in_table=arrays, since=3)
    options = {"--density": None, "--sources": "sources", "--modes": "modes"}

    sources: Whole = setting(
        16, "Noise vectors, of four solves each. chi2 needs 2, and chi4 needs 4", 3, ge=1, le=10**5
    )

    def axes(self, context: Context) -> Axes:
        return context.quarks, tuple(range(self.sources))

    def demand(self, masses: Sequence[float], tolerance: float) -> Demand:
        return Demand(
            len(self.arrays) * self.sources, [[m] for m in masses], tolerance, is_trace=True
        )

    def memory(self, context: Context, each: Bytes) -> float:
        """It holds D and one derivative, and four orders of two vectors for each source."""
        vectors = 12 * each.vector * min(self.sources, each.most_sources)
        return each.operator + vectors + max(each.hops, each.solves(self.sources, 1))

    def reduce(self, samples: Samples) -> Iterator[Quantity]:
        """⟨d_n⟩, and χ_n for one μ of all quarks. With several, also for the μ of each alone."""
        quarks, context = samples.axes[0], samples.context
        for index, quark in enumerate(quarks):
            for array in self.arrays:
                yield samples.quantity(f"{array}_{quark}", np.nanmean(samples[array][:, index], 1))
        if context.size and context.in_the_sea and quarks == context.quarks:
            yield from _susceptibilities(samples, np.array(context.flavors), "")
            for quark, alone in enumerate(np.diag(context.flavors) if len(quarks) > 1 else ()):
                yield from _susceptibilities(samples, alone, f"_{quark}")

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        second = f"{self.prefix}d2_"
        return (HistoryPanel(each) for each in estimates if each.quantity.name.startswith(second))

    def of_one_field(self, samples: Samples, values: dict[str, Any]) -> dict[str, Any]:
        return {"mu_derivatives": [mean_and_error(samples[array][0, 0]) for array in self.arrays]}


def _susceptibilities(samples: Samples, flavors: Series, suffix: str) -> Iterator[Quantity]:
    """χ_n = ∂ⁿ (ln Z / V T⁴) / ∂(μ/T)ⁿ, with so many flavours of each quark at that μ."""
    size = samples.context.size
    weights = flavors[:, None] / 4 * math.prod(size)
    terms = [np.sum(weights * samples[f"d{n}"], 1) / math.factorial(n) for n in range(1, _TERMS)]
    logs = np.stack([0 * terms[0], *terms], axis=-1)  # L, on each field and from each source
    # L grows with the volume, and its powers would cancel. So take its mean out of the exponential.
    mean, counts = np.nanmean(logs, axis=(0, 1)), np.sum(np.isfinite(terms[0]), axis=1)
    exponentials = unbiased_exponentials(np.nan_to_num(logs - mean), counts)
    for n, (name, sign) in _SUSCEPTIBILITIES.items():
        series = np.where(counts >= n, exponentials[:, 1 : n + 1].T, np.nan)
        factor = sign * math.factorial(n) * size[3] ** (4 - n) / math.prod(size)
        formula, headline = partial(_chi, factor, mean[n]), n % 2 == 0 and not suffix
        yield samples.quantity(name + suffix, *series, formula=formula, headline=headline)


def unbiased_exponentials(samples: Series, counts: Series) -> Series:
    """exp L = Σ L^k/k! on each field, where L^k is the mean product of k distinct samples.

    `samples[field]` has `counts[field]` series, and then zeros. The result holds up to that order.
    """
    sums = np.zeros((_TERMS, len(samples), _TERMS))  # of all products of k distinct samples
    sums[0, :, 0] = 1
    for sample in samples.swapaxes(0, 1):
        sums[1:] += _product(sums[:-1], sample)
    # k! times the number of such products
    ways = np.cumprod([np.ones(len(counts)), *(counts - k for k in range(_TERMS - 1))], axis=0)
    return np.sum(sums / np.maximum(ways, 1)[..., None], axis=0)


def _product(a: Series, b: Series) -> Series:
    terms = [np.sum(a[..., : n + 1] * b[..., n::-1], axis=-1) for n in range(_TERMS)]
    return np.stack(terms, axis=-1)


def _chi(factor: float, taken_out: float, *z: Any) -> Any:
    """The last coefficient of ln Z, from those in Z = 1 + …. It solves Z′ = Z (ln Z)′."""
    log: list[Any] = []
    for n in range(1, len(z) + 1):
        log.append(z[n - 1] - sum(k / n * log[k - 1] * z[n - k - 1] for k in range(1, n)))
    return factor * (taken_out + log[-1])
