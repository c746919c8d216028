"""The Dslash against its physical limit, which is to read its links once. One rank."""

import statistics
import time
from collections.abc import Callable

from mpi4py import MPI

from prhmc.domain.lattice import Lattice
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import INT, LINKS, VECTOR, Complexes, kernel
from prhmc.kernels.simd import LANES, load, prefetch, splat, store
from prhmc.operators.staggered import OneLink


@kernel(VECTOR, LINKS, INT)
def read(out: Complexes, packed: Complexes, ahead: int) -> None:
    """Add up an array, prefetching `ahead` reals in advance."""
    a = b = splat(0.0)
    for at in range(0, 2 * packed.size, 2 * LANES):
        prefetch(packed, at + ahead)
        prefetch(packed, at + ahead + LANES)
        a, b = a + load(packed, at), b + load(packed, at + LANES)
    store(out, 0, a + b)


def median_seconds(tasks: list[Callable[[], object]], repeats: int) -> list[float]:
    """The tasks take turns, so that a noisy machine slows all alike."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(41):
        for task, record in zip(tasks, times, strict=True):
            start = time.perf_counter()
            for _ in range(repeats):
                task()
            record.append((time.perf_counter() - start) / repeats)
    return [statistics.median(record) for record in times]


def measure(lattice: Lattice) -> None:
    dirac = OneLink(lattice).operator(GaugeField.hot(lattice, Streams(1, 0)))
    source, odd, even = dirac.space.gaussian(Streams(1, 1)), *dirac.space.zeros(2)
    links = dirac.to_even.packed[: lattice.volume]  # of both parities
    seconds = median_seconds(
        [
            lambda: dirac.d_eo(dirac.d_oe(source, odd), even),
            *(lambda ahead=ahead: read(even, links, ahead) for ahead in (0, 512, 2048)),
        ],
        repeats=max(1, 2**16 // lattice.volume),
    )
    dslash, *reads = (1e9 * value / lattice.volume for value in seconds)
    print(f"{lattice.size[0]:>4}^4{dslash:>12.1f}{min(reads):>12.1f}{dslash / min(reads):>8.2f}")


if __name__ == "__main__":
    print("Nanoseconds an output site, in double precision")
    print(f"{'size':>6}{'Dslash':>12}{'read links':>12}{'ratio':>8}")
    for extent in 4, 8, 16:
        with Lattice([extent] * 4, MPI.COMM_SELF) as lattice:
            measure(lattice)
