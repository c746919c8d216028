"""Quark-number susceptibilities, from the derivatives of the determinant by θ.

Shifting θ by ε multiplies a field's weight by exp L(ε), where L = Σ (N_f/4) V d_n εⁿ/n! over the
quarks and orders. So Z(θ + ε)/Z(θ) = ⟨exp L⟩, and the Taylor series of its logarithm has the
susceptibilities. A series is an array whose last axis holds the coefficients of ε⁰ to ε⁴.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import comb, factorial

from prhmc.analysis.tables import as_estimate, mean_of
from prhmc.io.folders.history import Columns
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.series import Series, select

_TERMS = 5
# Each derivative by μ = iθ brings a factor −i, so the odd ones are imaginary.
_SUSCEPTIBILITIES = {1: ("chi1_im", -1), 2: ("chi2", -1), 3: ("chi3_im", 1), 4: ("chi4", 1)}


def mean_derivatives(table: Columns, trajectories: Series) -> dict[str, Estimate]:
    """⟨d_n⟩ for each quark."""
    results, table = {}, select(table, np.isin(table["trajectory"], trajectories))
    for quark in np.unique(table["quark"]):
        rows = select(table, table["quark"] == quark)
        numbers, field = np.unique(rows["trajectory"], return_inverse=True)
        for n in _SUSCEPTIBILITIES:
            means = np.bincount(field, rows[f"d{n}"]) / np.bincount(field)
            results[f"d{n}_{quark:.0f}"] = as_estimate(mean_of(means), numbers)
    return results


def density_results(
    table: Columns, trajectories: Series, parameters: Mapping[str, Any]
) -> dict[str, Estimate]:
    """Those means, and χ_n for one μ of all quarks. With several, also for the μ of each alone."""
    rows = select(table, np.isin(table["trajectory"], trajectories))
    if not len(rows["trajectory"]):
        return {}
    size, flavors = parameters["lattice"]["size"], [q["flavors"] for q in parameters["quarks"]]
    choices = {"": np.array(flavors)}
    if len(flavors) > 1:
        choices |= {f"_{quark}": alone for quark, alone in enumerate(np.diag(flavors))}
    return mean_derivatives(table, trajectories) | {
        name + suffix: estimate
        for suffix, counted in choices.items()
        for name, estimate in _susceptibilities(rows, counted, size).items()
    }


def _susceptibilities(rows: Columns, flavors: Series, size: Sequence[int]) -> dict[str, Estimate]:
    """χ_n = ∂ⁿ (ln Z / V T⁴) / ∂(μ/T)ⁿ, with so many flavours of each quark at that μ."""
    numbers, field = np.unique(rows["trajectory"], return_inverse=True)
    source, volume = rows["source"].astype(int), math.prod(size)
    weights = flavors[rows["quark"].astype(int)] / 4 * volume
    samples = np.zeros((len(numbers), source.max() + 1, _TERMS))  # of L
    for n in range(1, _TERMS):
        np.add.at(samples[..., n], (field, source), weights * rows[f"d{n}"] / math.factorial(n))
    counts = np.zeros(len(numbers), dtype=int)
    np.maximum.at(counts, field, source + 1)
    # L grows with the volume, and its powers would cancel. So take its mean out of the exponential.
    mean = samples.sum(axis=(0, 1)) / counts.sum()
    samples[np.arange(samples.shape[1]) < counts[:, None]] -= mean
    exponentials, results = unbiased_exponentials(samples, counts), {}
    for n, (name, sign) in _SUSCEPTIBILITIES.items():
        if (enough := counts >= n).any():
            z = [mean_of(exponentials[enough, k]) for k in range(1, n + 1)]
            factor = sign * math.factorial(n) * size[3] ** (4 - n) / volume
            chi = factor * (float(mean[n]) + _logarithm(z)[-1])
            results[name] = as_estimate(chi, numbers[enough])
    return results


def unbiased_exponentials(samples: Series, counts: Series) -> Series:
    """exp L = Σ L^k/k! on each field, where L^k is the mean product of k distinct samples.

    `samples[field]` has `counts[field]` series, and then zeros. The result holds up to that order.
    """
    sums = np.zeros((_TERMS, len(samples), _TERMS))  # of all products of k distinct samples
    sums[0, :, 0] = 1
    for sample in samples.swapaxes(0, 1):
        sums[1:] += _product(sums[:-1], sample)
    k = np.arange(_TERMS)[:, None]
    return np.sum(sums / (factorial(k) * np.maximum(comb(counts, k), 1))[..., None], axis=0)


def _product(a: Series, b: Series) -> Series:
    terms = [np.sum(a[..., : n + 1] * b[..., n::-1], axis=-1) for n in range(_TERMS)]
    return np.stack(terms, axis=-1)


def _logarithm(z: Sequence[Any]) -> list[Any]:
    """The coefficients of ε, ε², … in ln Z, from those in Z = 1 + …. It solves Z′ = Z (ln Z)′."""
    log: list[Any] = []
    for n in range(1, len(z) + 1):
        log.append(z[n - 1] - sum(k / n * log[k - 1] * z[n - k - 1] for k in range(1, n)))
    return log
