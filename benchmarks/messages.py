"""What messages cost whole trajectories at 6⁴ sites a rank. Run it on two hosts, one rank each.

Both ranks thermalise the same 6⁴ field, and time it side by side. Two copies of it then make the
lattice of two ranks. That needs more iterations, for which the work of one rank is scaled up.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from benchmarks.jobs import JOBS
from benchmarks.model import WORLD, say, slower_profile
from prhmc.campaign.runs.start import new_chain, warm_chain
from prhmc.domain import stencil
from prhmc.fields.tiling import tiled
from prhmc.io.runfile import validate
from prhmc.performance.geometry import halo_of
from prhmc.performance.model import Model, Network
from prhmc.performance.profile import Profile
from prhmc.tuning.tuner import TunedChain

BOX, GRID, SIZE = (6, 6, 6, 6), (1, 1, 1, 2), (6, 6, 6, 12)
SIZES = 2**7, 2**13, 2**15, 2**17


def single_messages() -> Iterator[str]:
    """Both ranks send so many bytes at once, in each of three ways."""
    (outbox, inbox), other = np.ones((2, max(SIZES)), np.uint8), 1 - WORLD.rank

    def in_parts(size: int, parts: int) -> None:
        requests = [WORLD.Irecv(inbox[k : k + size // parts], other) for k in starts[size, parts]]
        requests += [WORLD.Isend(outbox[k : k + size // parts], other) for k in starts[size, parts]]
        MPI.Request.Waitall(requests)

    def persistent(size: int) -> None:
        MPI.Prequest.Startall(kept[size])
        MPI.Request.Waitall(kept[size])

    starts = {(size, n): range(0, size, size // n) for size in SIZES for n in (1, 2)}
    kept = {
        size: [WORLD.Recv_init(inbox[:size], other), WORLD.Send_init(outbox[:size], other)]
        for size in SIZES
    }
    ways: dict[str, Callable[[int], None]] = {
        "One message": partial(in_parts, parts=1),
        "One, with persistent requests": persistent,
        "Two of half the size": partial(in_parts, parts=2),
    }
    times = [[[_seconds(way, size) for size in SIZES] for way in ways.values()] for _ in range(9)]
    for requests in kept.values():
        for request in requests:
            request.Free()
    yield _row("µs for so many bytes", *(f"{size:,}" for size in SIZES))
    yield "|---|" + "--:|" * len(SIZES)
    for name, row in zip(ways, np.median(times, axis=0), strict=True):
        yield _row(name, *(f"{1e6 * seconds:.0f}" for seconds in row))


def _seconds(way: Callable[[int], None], size: int) -> float:
    WORLD.Barrier()
    start = time.perf_counter()
    for _ in range(20):
        way(size)
    return (time.perf_counter() - start) / 20


def trajectories(name: str, rounds: int) -> dict[str, str]:
    """A column of the table."""
    job = validate(JOBS[name] | {"lattice": {"size": BOX}, "run": {"start": "cold"}})
    alone = warm_chain(job, MPI.COMM_SELF, None, 6, print)
    together = _doubled(name, alone)
    with patch.object(stencil, "_SPARE", 0):  # Without room in the halo, a sum goes by itself.
        apart = _doubled(name, alone)
    figures = []
    for _ in range(rounds):
        one, two, three = map(slower_profile, (alone, together, apart))
        work = Model({6**4: one}, np.inf, Network(0, np.inf, 0)).predict(two, SIZE, 2).work
        waits = WORLD.allreduce(sum(together.links.lattice.clock.messages().values())) / 2
        dslash = one.halos[one.commonest].covered / (one.sweeps / 2) if one.commonest else 0.0
        times = work / two.seconds, work / three.seconds, work, two.seconds, waits, dslash
        figures.append([*times, *_counts(two)])
    efficiency, without, work, seconds, waits, dslash, *counts = np.median(figures, axis=0)
    solves, solves_bytes, others, others_bytes, sums = counts
    messages, (low, *_, high) = solves + others + sums, sorted(row[0] for row in figures * 2)
    return {
        "Efficiency, and its range": f"{efficiency:.0%} ({low:.0%} to {high:.0%})",
        "The same with each sum in a message of its own": f"{without:.0%}",
        "Seconds: in all, of work, in messages": f"{seconds:.2f}, {work:.2f}, {waits:.2f}",
        "Halos of the Dslash": f"{solves:,.0f} with {1e-6 * solves_bytes:.0f} MB",
        "Halos of forces and smearings": f"{others:,.0f} with {1e-6 * others_bytes:.0f} MB",
        "Sums that travel alone": f"{sums:.0f}",
        "µs for a Dslash of a solve": f"{1e6 * dslash:.0f}",
        "µs for a message, with copying and waiting": f"{1e6 * waits / messages:.0f}",
        "µs for a message that would give 75%": f"{1e6 * work / 3 / messages:.0f}",
    }


def _doubled(name: str, alone: TunedChain) -> TunedChain:
    job = validate(JOBS[name] | {"lattice": {"size": SIZE}, "run": {"start": "cold"}})
    chain = new_chain(job.without_measurements().with_run(thermalization=0), WORLD, GRID)
    chain.links = tiled(alone.links, chain.links.lattice)
    chain.step()  # The first trajectory also prepares the programs.
    return chain


def _counts(job: Profile) -> list[float]:
    """The messages and bytes that a rank sends for the Dslash, for all else, and its other sums."""
    counts = np.zeros((2, 2))
    for pattern, use in job.halos.items():
        halves = halo_of(pattern, BOX, GRID).halves
        sent = use.exchanges * len(halves), use.half_bytes * halves.sum()
        counts[int(pattern != job.commonest)] += sent
    return [*counts.ravel(), job.sums - job.sums_with_halos]


def _row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, nargs=2, default=[9, 5], help="for each job")
    rounds = parser.parse_args().rounds
    say("\n".join(single_messages()))
    standard, production = map(trajectories, ["standard", "production"], rounds)
    say("\n| A trajectory | Standard job | Production job |\n|---|--:|--:|")
    for what in standard:
        say(_row(what, standard[what], production[what]))
