"""The product of the links along any path. Collective."""

from prhmc.kernels.paths import Pick
from prhmc.paths.tape import Matrices

# Steps along μ and along the directions that follow it. Their negatives go backwards.
MU, NU, RHO, SIGMA = 1, 2, 3, 4


def walk(links: Matrices, *steps: int, add_to: Matrices | None = None) -> Matrices:
    """The product from each site, for each μ, in a new field or added to a given one."""
    (first, *rest), total = steps, add_to or links.zeros()
    turn, step = abs(first) - 1, 1 if first > 0 else -1
    link = Pick(turn) if step > 0 else Pick(turn, turn, -1, dagger=1)
    if not rest:
        return total.add_product(1.0, None, Pick(), links, link)
    if len(rest) == 1 and rest[0] > 0:
        return total.add_product(1.0, links, link, links, Pick(rest[0] - 1, turn, step))
    return total.add_product(1.0, links, link, walk(links, *rest), Pick(0, turn, step))
