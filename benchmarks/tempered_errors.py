"""Whether the joint errors hold if chains exchange their fields, on the model of reweighting.py.

python -m benchmarks.tempered_errors --count 300
"""

import argparse
import math
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.reweighting import Model, judge, without_condensate
from prhmc.analysis.scans.ensembles import problems_of, sort_into_points
from prhmc.analysis.scans.transition import find_transitions
from prhmc.analysis.streams import Stream
from prhmc.api.lookup import Averages
from prhmc.io.folders.history import Columns
from prhmc.io.folders.ladder import Rung, write_rung

BETAS = 4.991, 4.9955, 5.0, 5.0045, 5.009
_TARGET, _NAME = 4.998, "polyakov_abs"
_AT_ONCE = 50  # ladders


def ladders(
    rng: Generator, model: Model, betas: Sequence[float], length: int, count: int
) -> Iterator[list[Columns]]:
    """The histories of independent ladders in equilibrium. Even and odd pairs swap in turn."""
    beta = np.array(betas)[:, None]
    for done in range(0, count, _AT_ONCE):
        shape = len(betas), min(_AT_ONCE, count - done)
        hot, noise = rng.random(shape) < model.share(beta), rng.normal(size=(2, *shape))
        history = np.empty((length, 3, *shape))
        for time, fields in enumerate(history):
            drawn = rng.random(shape) < model.share(beta)
            hot = np.where(rng.random(shape) < model.rate, drawn, hot)
            noise = model.memory * noise + math.sqrt(1 - model.memory**2) * rng.normal(
                size=noise.shape
            )
            fields[:] = model.centre(beta, hot) + model.sigma * noise[0], hot, noise[1]
            low, high = slice(time % 2, -1, 2), slice(time % 2 + 1, None, 2)
            gain = (beta[high] - beta[low]) * (fields[0, high] - fields[0, low])
            pairs = np.array([fields[:, low], fields[:, high]])
            swap = gain > -rng.exponential(size=gain.shape)
            fields[:, low], fields[:, high] = np.where(swap, pairs[::-1], pairs)
            hot = fields[1]
            noise = np.array([(fields[0] - model.centre(beta, hot)) / model.sigma, fields[2]])
        for ladder in np.transpose(history, (3, 2, 1, 0)):
            yield [without_condensate(model.measure(rng, *chain.copy())) for chain in ladder]


def streams_of(
    rng: Generator, model: Model, betas: Sequence[float], rows: Sequence[Columns], folder: Path
) -> list[Stream]:
    """Of one ladder. The folder gets only the records that tell so."""
    streams = []
    for number, (beta, own) in enumerate(zip(betas, rows, strict=True)):
        streams.append(replace(model.as_stream(rng, beta, own), path=folder / str(number)))
    mark_as_ladder([stream.path for stream in streams], betas, folder.name)
    return streams


def mark_as_ladder(paths: Sequence[Path], betas: Sequence[float], name: str) -> None:
    for number, (path, beta) in enumerate(zip(paths, betas, strict=True)):
        path.mkdir(parents=True, exist_ok=True)
        rung = Rung(ladder=name, number=number, count=len(betas), beta=beta, betas=str(betas))
        write_rung(path, rung)


def as_if_independent(streams: Sequence[Stream]) -> list[Stream]:
    return [replace(stream, path=stream.path / "elsewhere") for stream in streams]


def misses(
    model: Model, streams: Sequence[Stream]
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Result − truth and the error of some results, and the kinds of problems."""
    (transition,) = find_transitions(sort_into_points(streams))
    family, chi = transition.family, f"{_NAME}_susceptibility"
    at, exact = family.at([_TARGET])[_TARGET], model.exact(_TARGET)
    one, other = (Averages(p.streams).obs(_NAME, 0, {}) for p in family.points[1:3])
    (step := other - one).gamma_method()
    first, middle = (model.exact(beta)[_NAME] for beta in BETAS[1:3])
    found = {
        "Reweighted mean": (at[_NAME].mean - exact[_NAME], at[_NAME].error),
        "Its χ": (at[chi].mean - exact[chi], at[chi].error),
        "Middle point": (other.value - middle, other.dvalue),
        "Difference of neighbours": (step.value - middle + first, step.dvalue),
    }
    if peak := transition.peaks.get(_NAME):
        found["β_c"] = peak.beta.mean - model.critical, peak.beta.error
        found["Height"] = peak.height.mean - model.exact(model.critical)[chi], peak.height.error
    return found, [problem.kind for problem in transition.problems]


def study(scans: Iterable[Sequence[Stream]], model: Model) -> str:
    found, counts = defaultdict(list), Counter[str]()
    for streams in scans:
        off, kinds = misses(model, streams)
        counts.update({*kinds} or ["healthy"])
        for name, pair in off.items() if not kinds else ():
            found[name].append(pair)
    return "; ".join([str(dict(counts)), *(f"{n} {judge(pairs)}" for n, pairs in found.items())])


def verdicts(scans: Iterable[Sequence[Stream]]) -> str:
    return f"{sum(not problems_of(sort_into_points(streams)) for streams in scans)} healthy"


def scans(
    rng: Generator, model: Model, length: int, twins: int, count: int, folder: Path
) -> Iterator[list[Stream]]:
    """Each has `twins` ladders."""
    histories, places = ladders(rng, model, BETAS, length, count * twins), range(twins)
    for _ in range(count):
        own = (streams_of(rng, model, BETAS, next(histories), folder / f"l{k}") for k in places)
        yield [stream for ladder in own for stream in ladder]


# The chance of a new phase, the length, and the ladders. The phase has τ ≈ 1/chance.
_ROWS = [(0.1, 1000, 2), (0.05, 4000, 1), (0.03, 1000, 1), (0.05, 1000, 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--ignore", action="store_true", help="treat the chains as independent")
    parser.add_argument("--verdicts", action="store_true", help="only count the healthy scans")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print("The rms error over the rms miss, and the share within two errors, of healthy scans:")
    with tempfile.TemporaryDirectory() as folder:
        for rate, length, twins in _ROWS:
            model = Model(memory=0.3, rate=rate)
            own: Iterable[list[Stream]]
            own = scans(rng, model, length, twins, options.count, Path(folder))
            own = map(as_if_independent, own) if options.ignore else own
            found = verdicts(own) if options.verdicts else study(own, model)
            print(f"  {twins} ladder(s) of {length}, rate {rate}: {found}", flush=True)


if __name__ == "__main__":
    main()
