"""What a site costs in each part of a trajectory, on 4⁴ and on 8⁴.

    python -m benchmarks.overhead [--against FOLDER] [--rounds N]

The folder holds another version of the package. Each version runs in a process of its own, and all
timings take turns. It prints the table of overhead.md.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from prhmc.actions.gauge import GaugeAction
from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.fields.quark import stack
from prhmc.operators.dirac import Bilinear
from prhmc.operators.force import Force
from prhmc.operators.staggered import Fermions
from prhmc.paths.quarks import Variant, hisq, one_link, stout
from prhmc.solvers.solver import Solver

try:
    from prhmc.domain.rng import Rng
    from prhmc.job.world import world
except ImportError:  # Commit ddc01a8 has other names.
    from prhmc.cli.job import world  # type: ignore
    from prhmc.domain.streams import Streams as Rng  # type: ignore

EXTENTS, POLES, BATCH_SECONDS = (4, 8), 7, 0.01
SHORT, LONG, FURTHER = "CG iteration, in a whole solve", "long solve", "One more CG iteration"
Task = Callable[[], int | None]  # A solve gives its iterations.


def tasks(extent: int) -> Iterator[tuple[str, Task]]:
    """The forces are in single precision, as in a run."""
    lattice, rng = Lattice([extent] * 4, world()), Rng(1, 0)
    links, momenta = GaugeField.cold(lattice), gaussian_momenta(lattice, rng)
    links.drift(0.5, momenta)
    kicked = storage.copy(momenta)
    for name, loops in {
        "Wilson": (0, 0),
        "Tree-level Symanzik": (-0.05, 0),
        "One-loop Symanzik": (-0.03, 0.004),
    }.items():
        gauge = GaugeAction(6.0, *loops, np.float32)
        yield f"{name} force", partial(gauge.push, kicked, 1e-6, links)

    def quark_force(fermions: Fermions, term: Bilinear) -> None:
        force = Force(fermions, links, [Variant()], np.float32)
        force.dirac(Variant())
        force.add(Variant(), term)
        force.push(kicked, 1e-6)

    plain = Fermions(one_link(), lattice)
    source = plain.space.gaussian(rng)
    vectors = storage.copy(stack([source] * POLES), np.float32)
    term = Bilinear(np.ones(POLES), vectors, vectors)
    for name, action in {"One-link": one_link(), "Stout": stout(), "HISQ": hisq()}.items():
        yield f"{name} force", partial(quark_force, Fermions(action, lattice), term)
    yield "Link update", partial(links.copy().drift, 0.025, momenta)

    def solve(tolerance: float) -> int:
        solver = Solver(tolerance, 10000, "single")
        solver.on(dirac).solve([0.05**2], source)()
        return solver.iterations

    dirac = plain.operator(links, np.float32)
    yield SHORT, partial(solve, 1e-4)
    yield LONG, partial(solve, 1e-12)


def serve() -> None:
    """Answer each line "extent name" with the nanoseconds a site, and the iterations or 1."""
    known = {f"{extent} {name}": task for extent in EXTENTS for name, task in tasks(extent)}
    for task in known.values():
        task()  # The first call prepares the programs.
    print("|".join(known), flush=True)
    for line in sys.stdin:
        task, sites = known[line.strip()], int(line.split()[0]) ** 4
        start, calls = time.thread_time(), 0
        while (seconds := time.thread_time() - start) < BATCH_SECONDS:
            count, calls = task() or 1, calls + 1
        print(1e9 * seconds / (calls * sites), count, flush=True)


def measure(folders: list[Path], rounds: int) -> tuple[dict[str, np.ndarray], set[int]]:
    """Each row's nanoseconds as [round, extent, version], and the lengths of the whole solves."""
    answers = defaultdict(list)
    with ExitStack() as processes:
        workers = []
        for folder in folders:
            path = os.pathsep.join([str(folder), *filter(None, [os.getenv("PYTHONPATH")])])
            worker = subprocess.Popen(
                [sys.executable, "-P", __file__, "--serve"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                bufsize=1,
                env=os.environ | {"PYTHONPATH": path},
            )
            workers.append(processes.enter_context(worker))
        pipes = [(w.stdin, w.stdout) for w in workers if w.stdin and w.stdout]
        offers = [out.readline().strip().split("|") for _, out in pipes]
        names = dict.fromkeys(offer.split(" ", 1)[1] for offer in offers[0])
        for _, name, extent, (to, out) in product(range(rounds), names, EXTENTS, pipes):
            print(extent, name, file=to)
            answers[name].append([float(word) for word in out.readline().split()])
    shape = rounds, len(EXTENTS), len(folders), 2
    found = {name: np.moveaxis(np.reshape(each, shape), -1, 0) for name, each in answers.items()}
    found[FURTHER] = found.pop(LONG) - found[SHORT]
    lengths = {int(n) for n in found[SHORT][1].ravel()}
    return {name: times / counts for name, (times, counts) in found.items()}, lengths


def ratio(a: np.ndarray, b: np.ndarray) -> str:
    """The median over the rounds, with its error."""
    low, middle, high = statistics.quantiles(a / b, n=4)
    return f"{middle:.2f}({max(1, round(93 * (high - low) / len(a) ** 0.5))})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="the folder of another version")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    others = [options.against.resolve()] if options.against else []
    rows, lengths = measure([Path(__file__).resolve().parent.parent, *others], options.rounds)
    heads = ["4⁴", "8⁴", "4⁴ over 8⁴"]
    heads += [*(f"Other: {head}" for head in heads), "Gain on 4⁴", "Gain on 8⁴"] * len(others)
    print(f"| ns a site | {' | '.join(heads)} |\n|---|{'--:|' * len(heads)}")
    for name, times in rows.items():
        cells = []
        for small, large in times.T:
            cells += [f"{np.median(small):.0f}", f"{np.median(large):.0f}", ratio(small, large)]
        if others:
            cells += [ratio(other, own) for own, other in times.transpose(1, 2, 0)]
        print(f"| {name} | {' | '.join(cells)} |")
    print(f"\nThe whole solves took {min(lengths)} to {max(lengths)} iterations.")


if __name__ == "__main__":
    main()
