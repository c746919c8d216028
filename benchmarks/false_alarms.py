"""How often a sound scan of 200 points, with 4 streams each, is said to have a problem.

python -m benchmarks.false_alarms --count 2000

Points are independent, so it is enough to judge single ones, with the limits of such a scan. But
their alarms are too rare to count. So most points are drawn with slow swings that are too large,
and each counts with its true probability over the one it was drawn with: *importance sampling*.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.fft import idct
from scipy.signal import lfilter
from scipy.special import logsumexp

from benchmarks.chains import Synthetic
from benchmarks.measured import every, stream
from prhmc.analysis.scans.ensembles import Ensemble
from prhmc.analysis.streams import Stream
from prhmc.statistics.series import Series

Array = NDArray[np.float64]

_STREAMS, _LENGTH = 4, 200
_SERIES = 8  # of noise in a stream: the phase, and the default measurements
_PLAIN = 0.1  # the share of points that are drawn as they are. So no weight is above 10.


@dataclass
class _Kicked(Synthetic):
    """Once it has `kicks`, its noise comes from those."""

    kicks: Iterator[Series] | None = None

    def noise(self) -> Series:
        if not self.kicks:
            return super().noise()
        memory, kicks = 1 - 2 / (2 * self.tau + 1) / self.acceptance, next(self.kicks).copy()
        kicks[1:] *= math.sqrt(1 - memory**2)
        moves = lfilter([1], [1, -memory], kicks[np.append(True, self.accepted)])
        return moves[np.cumsum(self.accepted)]


def _stream(rng: Generator, kicks: Array, tau: float, jump: float) -> Stream:
    """The two phases are `jump` σ apart."""
    chain = _Kicked(rng, _LENGTH, tau)
    chain.kicks = iter(kicks)
    phase = jump * (chain.noise() > 0)
    chain.history["plaquette"] = 0.5 + 0.01 * (chain.noise() + phase)
    chain.history["condensate_0"] = 0.3 + 0.01 * (chain.noise() - phase)
    return stream(chain, every(1))


def _distortions(tau: float) -> Array:
    """Each has a factor for each stream and each cosine mode of one series' kicks."""
    modes, found = np.arange(_LENGTH + 1), []
    # One stream gets an offset, a trend or a swing. A quiet rest makes its errors small.
    quiet = np.where(modes < _LENGTH / 3 / tau, 0.75, 1.0)
    for wide, factor in (modes == 0, 7), (modes == 1, 7), ((modes > 0) & (modes < 7), 2):
        for own in np.eye(_STREAMS, dtype=bool):
            found.append(np.where(own[:, None], np.where(wide, factor, quiet), 1.0))

    def spectrum(time: float) -> Series:
        memory = 1 - 2 / (2 * time + 1)
        return (1 - memory**2) / (1 + memory**2 - 2 * memory * np.cos(np.pi * modes / len(modes)))

    # Or all streams are slower.
    for factor in 2, 2.5, 3:
        found.append(np.tile(np.sqrt(spectrum(factor * tau) / spectrum(tau)), (_STREAMS, 1)))
    return np.array(found)


def draw(rng: Generator, distortions: Array) -> tuple[Array, float]:
    """Kicks by stream and series, and the weight that makes them standard Gaussians again."""
    modes = rng.normal(size=(_SERIES, _STREAMS, _LENGTH + 1))
    if rng.random() > _PLAIN:
        modes[rng.integers(_SERIES)] *= rng.choice(distortions)
    logs = np.einsum("nsk,dsk->nd", modes**2, (1 - distortions**-2) / 2)
    logs -= np.log(distortions).sum(axis=(1, 2))
    odds = _PLAIN + (1 - _PLAIN) * math.exp(min(700, logsumexp(logs, b=1 / logs.size)))
    return np.swapaxes(idct(modes, norm="ortho"), 0, 1), 1 / odds


def study(rng: Generator, tau: float, jump: float, count: int) -> None:
    distortions, total = _distortions(tau), 0.0
    weights: dict[int, dict[str, list[float]]] = {n: defaultdict(list) for n in (1, 200)}
    for _ in range(count):
        kicks, weight = draw(rng, distortions)
        streams, total = [_stream(rng, own, tau, jump) for own in kicks], total + weight
        for points, found in weights.items():
            if not (kinds := Ensemble(streams, {}, points * _STREAMS).health.kinds):
                break  # The limits of a larger scan are wider.
            for kind in "any", *{*kinds}:
                found[kind].append(weight)
    print(f"tau = {tau}, phases {jump} sigma apart. The mean weight is {total / count:.2f}.")
    for points, found in weights.items():
        rates = (
            f"{kind} {points * sum(own) / count:.1e} ± {points * math.hypot(*own) / count:.0e} "
            f"({len(own)})"
            for kind, own in sorted(found.items())
        )
        print(f"  Scans of {points} point(s): {', '.join(rates)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=2000)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print("The share of scans with a false alarm, and in brackets the alarms that were drawn:")
    for tau, jump in (4, 0), (4, 6), (1, 0):
        study(rng, tau, jump, options.count)


if __name__ == "__main__":
    main()
