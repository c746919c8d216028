"""How often a sound scan of 200 points, with 4 streams each, is said to have a problem.

python -m benchmarks.false_alarms --repeats 3

Its rate is at most the sum over all its tests, and each of those errs too seldom to count. So the
rates come from *subset simulation* (Au and Beck, 2001). Of some sound series, the fifth that is
nearest to an alarm is kept. Those are copied and shaken, within that fifth of the distribution.
Then again a fifth is kept, and so on. The product of the shares is the chance of an alarm.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from benchmarks.chains import Synthetic
from benchmarks.measured import every, stream
from prhmc.analysis.health import agreement
from prhmc.analysis.health.equilibrium import watched
from prhmc.statistics import slowness, transients
from prhmc.statistics.autocorrelation import gamma_methods
from prhmc.statistics.batches import autocorrelations
from prhmc.statistics.series import STREAM_STRIDE, Rows, Series

Score = Callable[[Rows], Series]  # from standard Gaussians. It is above 0 for an alarm.

_POINTS, _STREAMS, _LENGTH, _ACCEPTANCE = 200, 4, 200, 0.8
_TIMES = np.arange(1.0, _LENGTH + 1)
_SAMPLES, _KEPT, _SHAKES = 300, 0.2, 5
_NEGLIGIBLE = 1e-8  # A smaller chance counts as this.


def chance(rng: Generator, score: Score, shape: tuple[int, ...]) -> float:
    gaussians = rng.normal(size=(_SAMPLES, *shape))
    scores, found, angle = score(gaussians), 1.0, 0.5
    while found > _NEGLIGIBLE:
        level = min(0.0, float(np.quantile(scores, 1 - _KEPT)))
        (kept,) = np.nonzero(scores >= level)
        found *= len(kept) / _SAMPLES
        if level == 0:
            break
        copies = np.resize(rng.permutation(kept), _SAMPLES)
        gaussians, scores = gaussians[copies], scores[copies]
        for _ in range(_SHAKES):  # A rotation towards fresh Gaussians keeps their distribution.
            new = math.cos(angle) * gaussians + math.sin(angle) * rng.normal(size=gaussians.shape)
            stays = (new_scores := score(new)) >= level
            gaussians[stays], scores[stays] = new[stays], new_scores[stays]
            angle *= math.exp(np.mean(stays) - 0.35)
    return max(found, _NEGLIGIBLE)


@dataclass(frozen=True)
class Observable:
    """It moves only on acceptance, as in chains.py. It has two phases that are `jump` σ apart."""

    tau: float
    jump: float

    def series(self, gaussians: Rows) -> Rows:
        """Their last two axes have the acceptance, the noise and the phase, by trajectory."""
        memory = 1 - 2 / (2 * self.tau + 1) / _ACCEPTANCE
        kicks = gaussians[..., 1:, :] * np.where(_TIMES > 1, math.sqrt(1 - memory**2), 1)
        accepted = (gaussians[..., :1, :] < ndtri(_ACCEPTANCE)) & (_TIMES > 1)
        moves = np.take_along_axis(lfilter([1], [1, -memory], kicks), accepted.cumsum(-1), -1)
        return np.asarray(moves[..., 0, :] + self.jump * (moves[..., -1, :] > 0))

    def drift(self, tests: int, gaussians: Rows) -> Series:
        """Of the first stream. Other observables are left out: they can only take an alarm back."""
        series = self.series(gaussians)
        others = transients.noises_of([(_TIMES, x) for x in series[:, 1:].reshape(-1, _LENGTH)])
        noises = np.median(np.reshape(others, (len(series), -1)), axis=1).tolist()
        chances = transients._drift_chances([(_TIMES, x) for x in series[:, 0]], noises)
        return np.log(transients._FALSE_ALARMS / tests / np.maximum(chances, 1e-300))

    def disagreement(self, tests: int, gaussians: Rows) -> Series:
        own = gamma_methods([(_TIMES, x) for x in self.series(gaussians).reshape(-1, _LENGTH)])
        means = [agreement._mean(_EXAMPLE, each) for each in own]
        chances = [*map(agreement._chance, means[::2], means[1::2])]
        return np.log(agreement._FALSE_ALARMS / tests / np.array(chances))

    def slow(self, power: int, gaussians: Rows) -> Series:
        """For the fluctuations of a mean, a susceptibility or a Binder cumulant."""
        x = self.series(gaussians).reshape(len(gaussians), -1)
        x -= np.mean(x, axis=1, keepdims=True)
        rows = x if power == 1 else x * x
        if power == 4:
            m2, m3, m4 = (np.mean(y, axis=1, keepdims=True) for y in (rows, rows * x, rows * rows))
            rows = rows * (rows - 2 * m4 / m2) - 4 * m3 * x
        times = np.add.outer(STREAM_STRIDE * np.arange(_STREAMS), _TIMES).ravel()
        found = autocorrelations(times, rows)
        tau = np.maximum(found.tau_int, found.least_tau)
        long = np.log(slowness.LEAST_TAUS * tau / found.span) / slowness._SCATTER
        return np.asarray(np.minimum(long, slowness._excess(times, rows) - slowness._LIMIT))


_EXAMPLE = stream(Synthetic(np.random.default_rng(0), _LENGTH, 1), every(1))


def _tests(observable: Observable) -> Iterator[tuple[str, int, Score, int]]:
    """With the default measurements: each kind of test, how many there are, and their streams."""
    each = _POINTS * len(watched(_EXAMPLE.quantities))
    streams, pairs = each * _STREAMS, each * math.comb(_STREAMS, 2)
    yield "unthermalized", streams, partial(observable.drift, streams), _STREAMS
    yield "streams-disagree", pairs, partial(observable.disagreement, pairs), 2
    judged = [quantity for quantity in _EXAMPLE.quantities if quantity.judged]
    means, binders = sum(q.is_mean for q in judged), sum(bool(q.denominator) for q in judged)
    for power, count in (1, means), (2, len(judged) - means - binders), (4, binders):
        yield "too-short", _POINTS * count, partial(observable.slow, power), _STREAMS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    rng, repeats = np.random.default_rng(options.seed), range(options.repeats)
    known = (
        chance(rng, lambda x: x.sum(axis=1) / 10 - 4.75, (100,)) / ndtr(-4.75) for _ in repeats
    )
    print(f"A Gaussian's tail of 1e-6, over its true size: {np.round([*known], 2)}")
    print("The share of scans with a false alarm is at most, in each repetition:")
    for observable in Observable(4, 0), Observable(4, 6), Observable(1, 0):
        rates: dict[str, Series] = {}
        for kind, count, score, streams in _tests(observable):
            shape = streams, 3 if observable.jump else 2, _LENGTH
            found = count * np.array([chance(rng, score, shape) for _ in repeats])
            rates[kind] = rates.get(kind, 0) + found
        for kind, own in (rates | {"all": np.sum([*rates.values()], axis=0)}).items():
            print(f"  {observable}, {kind}: {', '.join(f'{x:.3%}' for x in own)}", flush=True)


if __name__ == "__main__":
    main()
