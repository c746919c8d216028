"""The physical limit of the kernels: a loop that only reads memory."""

from prhmc.kernels.blocks import COLOURS, block, load_colours, prefetch, skip
from prhmc.kernels.colour import real_inner
from prhmc.kernels.jit import FIELD, INT, Field, kernel
from prhmc.kernels.simd import total

DISTANCES = 0, 64, 256  # cache lines to prefetch ahead. The best depends on the machine.


@kernel(FIELD, INT, INT)
def read(field: Field, distance: int, repeats: int) -> float:
    """Go through an array. The result only keeps the compiler from dropping the loop."""
    start = block(field, 0)
    sums = load_colours(start, 0)
    for _ in range(repeats):
        for slot in range(len(field) * field.shape[1] // COLOURS):
            if distance:
                prefetch(skip(start, COLOURS * slot + distance), 6)
            sums += load_colours(start, slot)
    return total(real_inner(sums, sums))
