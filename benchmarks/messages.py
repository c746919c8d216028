"""What messages cost whole trajectories at 6⁴ sites a rank. Run it on two hosts, one rank each.

Both ranks thermalise the same 6⁴ field, and time it side by side. Two copies of it then make the
lattice of two ranks. That needs more iterations, for which the work of one rank is scaled up.
"""

import argparse
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from benchmarks.jobs import JOBS
from benchmarks.model import WORLD, say, slower_profile
from prhmc.campaign.runs.start import new_chain, warm_chain
from prhmc.domain import stencil
from prhmc.domain.grid import choose_grid
from prhmc.domain.pattern import Pattern, Read
from prhmc.fields.tiling import tiled
from prhmc.io.runfile import validate
from prhmc.paths.tape import step
from prhmc.performance.geometry import halo_of, leaves_node, nodes_of
from prhmc.performance.model import Model, Network
from prhmc.performance.profile import Profile
from prhmc.tuning.tuner import TunedChain

BOX, GRID, SIZE = (6, 6, 6, 6), (1, 1, 1, 2), (6, 6, 6, 12)
SIZES = 2**7, 2**13, 2**15, 2**17


def single_messages() -> Iterator[str]:
    """Both ranks send so many bytes at once, in each of three ways."""
    buffers, other = [np.ones((2, size), np.uint8) for size in SIZES], 1 - WORLD.rank
    kept = [[WORLD.Recv_init(box[0], other), WORLD.Send_init(box[1], other)] for box in buffers]
    ways = {
        "One message": [partial(_swap, boxes) for boxes in buffers],
        "One, with persistent requests": [partial(_restart, requests) for requests in kept],
        "Two of half the size": [partial(_swap, *np.hsplit(boxes, 2)) for boxes in buffers],
    }
    times = [[[*map(_seconds, way)] for way in ways.values()] for _ in range(9)]
    for request in itertools.chain(*kept):
        request.Free()
    yield _row("µs for so many bytes", *(f"{size:,}" for size in SIZES))
    yield "|---|" + "--:|" * len(SIZES)
    for name, row in zip(ways, np.median(times, axis=0), strict=True):
        yield _row(name, *(f"{1e6 * seconds:.0f}" for seconds in row))


def _swap(*pairs: NDArray[np.uint8]) -> None:
    requests = [WORLD.Irecv(pair[0], 1 - WORLD.rank) for pair in pairs]
    MPI.Request.Waitall(requests + [WORLD.Isend(pair[1], 1 - WORLD.rank) for pair in pairs])


def _restart(requests: list[MPI.Prequest]) -> None:
    MPI.Prequest.Startall(requests)
    MPI.Request.Waitall(requests)


def _seconds(task: Callable[[], None]) -> float:
    WORLD.Barrier()
    start = time.perf_counter()
    for _ in range(20):
        task()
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
    latency = np.median([_seconds(partial(_swap, np.ones((2, 2**13), np.uint8))) for _ in range(9)])
    # A deep halo spares every second message, but repeats a Dslash on 2 of 3 layers of blocks.
    deep = work / (seconds - solves / 2 * (latency - 2 / 3 * dslash))
    return {
        "Efficiency, and its range": f"{efficiency:.0%} ({low:.0%} to {high:.0%})",
        "The same with each sum in a message of its own": f"{without:.0%}",
        "Estimated for a halo twice as deep": f"{deep:.0%}" if name == "standard" else "",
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


def between_nodes() -> Iterator[str]:
    """What a node of 64 ranks sends to others for one of HISQ's Dslashes, in single precision."""
    size, counts = (48, 48, 48, 64), (128, 256, 512, 1024, 2048, 4096)
    reads = tuple(Read(0, step(mu, n)) for mu in range(4) for n in (1, -1, 3, -3))
    blocks = {there for read in reads for there, _ in stencil.landings(read.displacement)}
    columns = []
    for ranks in counts:
        grid, in_order = choose_grid(size, ranks, None), np.arange(ranks) // 64
        extents = tuple(extent // parts for extent, parts in zip(size, grid, strict=True))
        halo = halo_of(Pattern(tuple(sorted(blocks)), reads, 1), extents, grid)
        away = (leaves_node(halo.offsets, grid, n) for n in (in_order, nodes_of(size, grid, 64)))
        columns.append([f"{96e-6 * 64 * np.mean(each @ halo.halves):.1f}" for each in away])
    yield _row("Ranks", *(f"{ranks:,}" for ranks in counts))
    yield "|---|" + "--:|" * len(counts)
    yield _row("MB, with the boxes in the order of the ranks", *(first for first, _ in columns))
    yield _row("MB, with a compact piece for each node", *(second for _, second in columns))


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
    say("\n" + "\n".join(between_nodes()))
