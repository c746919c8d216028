"""The instructions that sum the staples of a link, for any action that is a sum of loops."""

from functools import cache

from prhmc.paths.fusion import Fusion
from prhmc.paths.slopes import slopes_of
from prhmc.paths.tape import (
    HERE,
    ONE,
    Displacement,
    Formula,
    Matrices,
    Matrix,
    Node,
    inputs,
    node_of,
)


class Staples(Fusion):
    """They end with W = U G†, where G is the slope of the link U along μ.

    The lanes are sites of no fixed pattern, so each link is gathered where a sweep would shift it.
    """

    def __init__(self, u: Matrices, mu: int, slope: Matrix) -> None:
        self._directions = [node_of(link) for link in u]
        self.gathers: dict[tuple[int, Displacement], int] = {}  # the instruction for each link
        super().__init__([node_of((u[mu] @ slope.dagger()).kept())])
        self.link = self.gathers[mu, HERE]
        # The links along μ that share a loop with U, and so must rest while it moves.
        self.rivals = [f.at for f in slope.factors() if f.node is self._directions[mu]]

    def _shift(self, node: Node, at: Displacement) -> int:
        if (link := (self._directions.index(node), at)) not in self.gathers:
            self.gathers[link] = self._emit("gather")
        return self.gathers[link]


@cache
def staples_of(loops: Formula) -> list[Staples]:
    """For each direction, with the action S = Σ Re tr loops."""
    u = inputs(4)
    return [Staples(u, mu, slope) for mu, slope in enumerate(slopes_of(u, loops(u), [ONE]))]
