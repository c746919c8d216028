"""Timing the parts of a trajectory, and whole ones. Everything here is collective.

A time is that of the slowest rank. A site is one of the whole lattice, so a Dslash row covers both
parities, as one CG iteration does.
"""

import os
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from prhmc.actions.gauge import GaugeAction
from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.domain.sites import EVEN, ODD
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.fields.quark import stack
from prhmc.kernels.exact import TALLY_SIZE
from prhmc.kernels.jit import BYTES, INT, TABLE, TALLIES, Field, Integers, Reals, kernel
from prhmc.operators.dirac import HOPS, Bilinear, Hops, apply_hops, plain_factors
from prhmc.operators.force import Force
from prhmc.operators.staggered import Fermions
from prhmc.paths.quarks import Variant, one_link
from prhmc.performance.bandwidth import DISTANCES, read
from prhmc.performance.profile import halo_uses
from prhmc.solvers.cg import System, basis_size, multishift
from prhmc.solvers.solver import MOST_SOURCES
from prhmc.tuning.tuner import TunedChain

_ITERATIONS, _SHIFTS = 60, 7
_PRECISIONS = "double", "single"
_PRODUCT = 198  # flops in a product of two 3×3 complex matrices


@dataclass(frozen=True)
class Workload:
    """`run` does `count` operations, each with these flops and compulsory bytes for a site."""

    name: str
    run: Callable[[], object]
    count: int
    flops: float | None
    traffic: float | None
    precision: str = "double"  # whose operator has the size at which the bandwidth counts


def time_parts(chain: TunedChain, rounds: int) -> dict[str, Any]:
    """The kernels, in turns with the read loop, so that a noisy machine slows all alike."""
    links, lattice = chain.links, chain.links.lattice
    fermions = chain.quarks.fermions if chain.quarks else Fermions(one_link(), lattice)
    tasks = [*_solver_tasks(links, fermions), *_force_tasks(links, chain.gauge, fermions)]
    samples = [[_time(lattice, task.run) for task in tasks] for _ in range(rounds + 1)][1:]
    parts, bandwidth = {}, dict[str, float]()
    for task, timings in zip(tasks, zip(*samples, strict=True), strict=True):
        seconds, halos, sums = map(statistics.median, zip(*timings, strict=True))
        each = 1e9 * seconds / (task.count * lattice.volume)
        rate = task.traffic and task.traffic / each
        if task.name == "read" and rate:
            bandwidth[task.precision] = max(rate, bandwidth.get(task.precision, 0))
            continue
        parts[task.name] = {
            "ns_per_site": each,
            "gflops": task.flops and task.flops / each,
            "bytes_per_site": task.traffic,
            "bandwidth_share": rate and rate / bandwidth[task.precision],
            "halo_share": halos / seconds,
            "sum_share": sums / seconds,
        }
    return {"bandwidth_gb_per_s": bandwidth, "parts": parts}


def time_trajectories(chain: TunedChain, count: int, profile: bool = False) -> dict[str, Any]:
    """Means over the chain's next trajectories. The breakdown and the counts are rank 0's."""
    lattice = chain.links.lattice
    lattice.comm.Barrier()
    lattice.clock.reset()
    rows = [chain.step() for _ in range(count)]
    activities, messages = lattice.clock.activities(), lattice.clock.messages()
    return {
        "count": count,
        "seconds": lattice.largest(sum(activities.values())) / count,
        "cg_iterations": statistics.fmean(row.get("cg_iterations") or 0 for row in rows),
        "delta_h": [row.get("delta_h") for row in rows],
        "p_accept": statistics.fmean(row.get("p_accept", row["accepted"]) or 0 for row in rows),
        "activities": {name: seconds / count for name, seconds in activities.items()},
        "messages": {name: seconds / count for name, seconds in messages.items()},
        "traffic": {name: number / count for name, number in lattice.clock.traffic().items()},
    } | ({"halos": halo_uses(lattice.clock, count)} if profile else {})


def oversubscribed(comm: MPI.Intracomm) -> bool:
    """Whether the ranks of any node outnumber the processors that they may use."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    mine = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    crowded = node.Get_size() > len(set().union(*node.allgather(mine)))
    node.Free()
    return comm.allreduce(crowded, MPI.LOR)


def _time(lattice: Lattice, run: Callable[[], object]) -> tuple[float, ...]:
    """The seconds in all, in halos and in sums."""
    lattice.comm.Barrier()
    lattice.clock.reset()
    start = time.perf_counter()
    run()
    seconds = time.perf_counter() - start
    return lattice.largest(seconds), *lattice.clock.messages().values()


def _solver_tasks(links: GaugeField, fermions: Fermions) -> Iterator[Workload]:
    lattice, hops = links.lattice, 8 * len(fermions.action.lengths)
    repeats, flops = max(1, 2**17 // len(lattice.sites)), 72 * hops - 6
    operators = {precision: fermions.operator(links, precision) for precision in _PRECISIONS}
    # Each has the precisions of the links and of the quarks.
    kinds = {precision: (precision, precision) for precision in _PRECISIONS}
    for name, (precision, of_quarks) in (kinds | {"mixed": ("single", "double")}).items():
        dirac = operators[precision]
        source = storage.copy(dirac.space.gaussian(Rng(0, 0, "bench")), of_quarks)
        link_bytes, vector = dirac.streamed.nbytes / len(lattice.sites), 6 * source.itemsize
        rows = dirac.streamed.reshape(len(source), -1).view(np.float64)
        memory = rows.reshape(len(source), -1, 8)
        for distance in DISTANCES if name in kinds else ():
            loop = partial(read, memory, distance, repeats)
            yield Workload("read", loop, repeats, None, link_bytes, precision)

        start, odd, even = (storage.copy(source).view(np.uint8) for _ in range(3))
        work = plain_factors(1), np.zeros((1, TALLY_SIZE), np.int64)
        run = partial(_there_and_back, dirac.hops(source), start, odd, even, *work, repeats)
        yield Workload(f"dslash {name}", run, repeats, flops, link_bytes + 2 * vector, precision)
        for shifts, sources in (1, 1), (_SHIFTS, 1), (1, MOST_SOURCES):
            # No shift converges, so each is carried to the end. The vectors cover half the sites.
            systems = [System(1e-4 * np.arange(1.0, shifts + 1), source, 0.0, 0.0)] * sources
            what = f"{sources} sources" if sources > 1 else f"{shifts} shift{'s' * (shifts > 1)}"
            vectors = 3.5 + 2 * shifts / (basis_size(shifts, sources) - 1)
            yield Workload(
                f"cg {name}, {what}",
                partial(multishift, dirac, systems, _ITERATIONS, of_quarks),
                _ITERATIONS * sources,
                flops + 27 + 12 * shifts,
                link_bytes / sources + vector * vectors,
                precision,
            )


def _force_tasks(links: GaugeField, gauge: GaugeAction, fermions: Fermions) -> Iterator[Workload]:
    """All in the precision of the run's gauge force."""
    rng, dtype = Rng(0, 0, "bench"), gauge.force_precision
    momenta, matrices = gaussian_momenta(links.lattice, rng), 576
    # Flops and bytes are counted for the unimproved actions only.
    counts = (None, None) if gauge.rectangle else (4 * 13 * _PRODUCT, 3 * matrices)
    yield Workload("gauge force", partial(gauge.push, momenta, 1e-6, links), 1, *counts)
    vectors = storage.copy(stack([fermions.space.gaussian(rng)] * _SHIFTS), dtype)

    def quark_force() -> None:
        force = Force(fermions, links, [Variant()], dtype)
        force.dirac(Variant())
        force.add(Variant(), Bilinear(np.ones(_SHIFTS), vectors, vectors))
        force.push(momenta, 1e-6)

    flops, traffic = 4 * (_PRODUCT + 78 * _SHIFTS), 4 * matrices + 24 * _SHIFTS
    counts = (None, None) if fermions.action.smearing else (flops, traffic)
    yield Workload("quark force, without solves", quark_force, 1, *counts)
    push = partial(links.copy().drift, 0.05, momenta)
    yield Workload("link update", push, 1, 4 * (2 * _PRODUCT + 350), 3 * matrices)


@kernel(HOPS, BYTES, BYTES, BYTES, TABLE, TALLIES, INT)
def _there_and_back(
    hops: Hops, source: Field, odd: Field, even: Field, plain: Reals, spare: Integers, repeats: int
) -> None:
    for _ in range(repeats):
        apply_hops(hops, ODD, spare, odd, plain, source, source, source)
        apply_hops(hops, EVEN, spare, even, plain, odd, odd, odd)
