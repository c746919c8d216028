"""Means at any β from chains at a few: the multi-histogram method, with its errors.

The gauge action is β S(U), and nothing else depends on β. With N_k fields from each β_k, field n
has at β the weight

    w_n(β) = exp(f(β) − β S_n) / Σ_k N_k exp(f_k − β_k S_n),

where f(β) makes the weights add up to 1, and f_k = f(β_k). Point k's *share* of a field is
P_kn = N_k w_n(β_k). Only nearby points have any, so all sums go point by point, over a band.

A field's *influence* is the derivative of a result by how often that field counts. To first order
the result is off by the sum of all influences, and the Γ method gives the error of such a sum.
Where chains exchange their fields, their influences are first added at equal times: see clocks.py.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import root

from prhmc.errors import RunError
from prhmc.statistics.clocks import link
from prhmc.statistics.series import Series
from prhmc.statistics.slowness import with_margins

Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]

_LOST_IN_ROUNDING = 37.0  # −ln of a share
_NEGLIGIBLE = 1e-13  # a point's part of a variance
_BATCH = 2**17  # influences that are held at once
_FEWEST_RESULTS = 8  # of a batch, which then share one pass over long series


class Summand(NamedTuple):
    """Σ_i slopes_i ⟨series_i⟩ at one β. To first order any result is a sum of such terms."""

    beta: float
    slopes: Series


class MultiHistogram:
    """For fields whose histograms of S overlap, in the order of their β."""

    def __init__(
        self, betas: Series, actions: Series, times: Series, series: Sequence[Series]
    ) -> None:
        """Each array has an entry for every field."""
        self._betas, starts, self._counts = np.unique(betas, return_index=True, return_counts=True)
        self._points = [slice(*ends) for ends in pairwise([*starts, len(betas)])]
        self._linked, self._series = (
            link([times[point] for point in self._points]),
            np.array(series),
        )
        # Constants drop out of the weights, and would only cost digits.
        self._actions, self._middle = actions - np.mean(actions), float(np.mean(self._betas))
        self._free, self._response = self._solve()
        self._log_density, bands = np.empty(len(actions)), []
        for point in self._points:
            band, _, self._log_density[point] = self._shares(self._free, point)
            bands.append((band.start, band.stop))
        self._bands = np.transpose(bands)
        self._known: dict[float, tuple[float, Series, slice]] = {}

    def means(self, beta: float) -> Series:
        """Of all the series."""
        return self._at(beta)[1]

    def errors(self, results: Sequence[Sequence[Summand]]) -> Series:
        """Each result must have the same number of terms."""
        return self.errors_and_plain_ones(results)[0]

    def errors_and_plain_ones(self, results: Sequence[Sequence[Summand]]) -> tuple[Series, Series]:
        """With and without the margin of slowness.py."""
        terms = self._tabulate(results)
        # Σ_n P_kn = N_k must still hold when a field counts more, so the f_k move, all but f_0.
        pulls, scales = np.zeros((len(self._points), len(results))), np.zeros(len(results))
        for k, point in enumerate(self._points):
            if batches := terms.batches([k], self._counts[k]):
                band, shares, _ = self._shares(self._free, point)
            for which in batches:
                direct = self._direct_influences(terms, which, point)
                pulls[band, which] += shares @ direct.T
                scales[which] += np.einsum("rn,rn->r", direct, direct)
        shifts = np.zeros_like(pulls)
        shifts[1:] = np.linalg.solve(self._response, pulls[1:])
        # Each set of linked points has its own autocorrelation, and is independent of the others.
        variances, plain = np.zeros((2, len(results)))
        for linked in self._linked:
            count = len(linked.times)
            if batches := terms.batches(linked.members, count):
                sharing = {k: self._shares(self._free, self._points[k]) for k in linked.members}
            for which in batches:
                total = np.zeros((len(which), count))
                for k in (k for k in linked.members if terms.reach(k, which).any()):
                    band, shares, _ = sharing[k]
                    influences = self._direct_influences(terms, which, self._points[k])
                    influences += shifts[band, which].T @ shares
                    influences -= np.mean(influences, axis=1, keepdims=True)  # N_k is fixed.
                    total[:, linked.places[k]] += influences
                matter = np.einsum("rn,rn->r", total, total) > _NEGLIGIBLE * scales[which]
                if matter.any():
                    found, margin, _ = with_margins(linked.times, total[matter])
                    plain[which[matter]] += (count * found.error) ** 2
                    variances[which[matter]] += (count * (found.error * (1 + margin))) ** 2
        return np.sqrt(variances), np.sqrt(plain)

    def _shares(self, free: Series, point: slice) -> tuple[slice, Matrix, Series]:
        """The points that share in these fields, their P_kn, and ln of the weights' denominator."""
        actions, offsets = self._actions[point], free + np.log(self._counts)
        betas = self._betas - self._middle
        ends = offsets - np.outer([np.min(actions), np.max(actions)], betas)
        _, sharing = np.nonzero(ends > np.max(ends, axis=1, keepdims=True) - _LOST_IN_ROUNDING)
        band = slice(np.min(sharing), np.max(sharing) + 1)
        shares = np.multiply.outer(-betas[band], actions)
        shares += offsets[band, None]
        shares -= (largest := np.max(shares, axis=0))
        total = np.sum(np.exp(shares, out=shares), axis=0)
        shares *= 1 / total
        return band, shares, largest + np.log(total)

    def _solve(self) -> tuple[Series, Matrix]:
        """The f_k for which Σ_n P_kn = N_k, and the derivatives of those sums. f_0 stays fixed."""
        means = [np.mean(self._actions[point]) for point in self._points]
        guess: Series = cumulative_trapezoid(means, self._betas, initial=0)  # df/dβ = ⟨S⟩
        if len(guess) == 1:
            return guess, np.zeros((0, 0))

        @lru_cache(maxsize=2)
        def equations(*x: float) -> tuple[Series, Matrix]:
            totals, derivatives = np.zeros(len(guess)), np.zeros((len(guess), len(guess)))
            for point in self._points:
                band, shares, _ = self._shares(free(x), point)
                totals[band] += np.sum(shares, axis=1)
                derivatives[band, band] -= shares @ shares.T
            return (totals - self._counts)[1:], (np.diag(totals) + derivatives)[1:, 1:]

        def free(x: Sequence[float]) -> Series:  # x is near 1, as the tolerance is relative.
            return guess + np.array([1, *x]) - 1

        x = root(lambda x: equations(*x), np.ones(len(guess) - 1), method="lm", jac=True).x
        excess, derivatives = equations(*x)
        if not np.all(abs(excess) < 1e-6 * self._counts[1:]):
            raise RunError("The equations of the multi-histogram method could not be solved.")
        return free(x), derivatives

    def _at(self, beta: float) -> tuple[float, Series, slice]:
        """f(β), the means, and the points whose fields have any weight."""
        if beta not in self._known:
            above = min(int(np.searchsorted(self._betas, beta)), len(self._betas) - 1)
            (near,) = np.nonzero((self._bands[0] <= above) & (self._bands[1] >= above))
            fields = slice(self._points[near[0]].start, self._points[near[-1]].stop)
            logs = self._log_weights(beta, fields)
            weights = np.exp(logs - (largest := np.max(logs)))
            total = np.sum(weights)
            means = self._series[:, fields] @ weights / total
            self._known[beta] = -largest - np.log(total), means, slice(near[0], near[-1] + 1)
        return self._known[beta]

    def _log_weights(self, beta: float | Matrix, fields: slice) -> Matrix:
        """Less f(β)."""
        return (self._middle - beta) * self._actions[fields] - self._log_density[fields]

    def _tabulate(self, results: Sequence[Sequence[Summand]]) -> "_Terms":
        def entry(term: Summand) -> tuple[float, ...]:
            free, means, near = self._at(term.beta)
            return term.beta, free, float(term.slopes @ means), near.start, near.stop

        entries = np.array([[entry(term) for term in result] for result in results])
        slopes = np.array([[term.slopes for term in result] for result in results])
        return _Terms(slopes, *np.moveaxis(entries, -1, 0))

    def _direct_influences(self, terms: "_Terms", which: Indices, point: slice) -> Matrix:
        """Of one point's fields on some results, at fixed f_k."""
        direct = np.zeros((len(which), point.stop - point.start))
        for t in range(terms.beta.shape[1]):
            betas, once, back = np.unique(terms.beta[which, t], True, True)
            logs = self._log_weights(betas[:, None], point)
            logs += terms.free[which[once], t, None]
            values = terms.slopes[which, t] @ self._series[:, point]
            values -= terms.mean[which, t, None]
            values *= np.exp(logs)[back]
            direct += values
        return direct


class _Terms(NamedTuple):
    """The first two axes count the results and their terms."""

    slopes: Matrix
    beta: Matrix
    free: Matrix  # f(β)
    mean: Matrix
    first: Matrix  # The points from `first` to before `end` have some weight.
    end: Matrix

    def reach(self, point: int, which: Indices | slice) -> NDArray[np.bool_]:
        """For some results, whether this point has any weight in them."""
        return np.asarray(np.any((self.first[which] <= point) & (point < self.end[which]), axis=1))

    def batches(self, points: Sequence[int], length: int) -> list[Indices]:
        """Of the results that these points reach, for series of this length."""
        (near,) = np.nonzero(np.any([self.reach(k, slice(None)) for k in points], axis=0))
        size = max(_FEWEST_RESULTS, _BATCH // length)
        return [near[start : start + size] for start in range(0, len(near), size)]
