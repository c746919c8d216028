"""The product of the links along any path. Collective."""

from prhmc.kernels.paths import Pick
from prhmc.paths.tape import Matrices

# Steps along μ and along the directions that follow it. Their negatives go backwards.
MU, NU, RHO, SIGMA = 1, 2, 3, 4


class Walks:
    """Paths on one field of links. Those that end alike share the work for their ends."""

    def __init__(self, links: Matrices) -> None:
        self._links = links
        self._ends: dict[tuple[int, ...], Matrices] = {}

    def along(self, *steps: int) -> Matrices:
        """The product from each site, for each μ."""
        return self.add_to(self._links.zeros(), *steps)

    def add_to(self, total: Matrices, *steps: int) -> Matrices:
        (first, *rest), links = steps, self._links
        turn, step = abs(first) - 1, 1 if first > 0 else -1
        link = Pick(turn) if step > 0 else Pick(turn, turn, -1, dagger=1)
        if not rest:
            return total.add_product(1.0, None, Pick(), links, link)
        if len(rest) == 1 and rest[0] > 0:
            return total.add_product(1.0, links, link, links, Pick(rest[0] - 1, turn, step))
        if tuple(rest) not in self._ends:
            self._ends[tuple(rest)] = self.along(*rest)
        return total.add_product(1.0, links, link, self._ends[tuple(rest)], Pick(0, turn, step))
