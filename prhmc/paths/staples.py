"""The instructions that sum the staples of a link, for any action that is a sum of loops."""

from functools import cache

from prhmc.paths.fusion import Factor, Fusion, Made, Tile
from prhmc.paths.slopes import slopes_of
from prhmc.paths.tape import (
    ONE,
    Displacement,
    Formula,
    Matrices,
    Matrix,
    Operand,
    inputs,
    node_of,
)


class Staples(Fusion):
    """They end with W = U G† and then U, where G is the slope of the link U along μ.

    The lanes are sites in no fixed pattern, so links are gathered where a sweep would shift tiles.
    That costs least within a product, as its left factor: see `kernels/gathering.py`.
    """

    def __init__(self, u: Matrices, mu: int, slope: Matrix) -> None:
        self._directions = [node_of(link) for link in u]
        self.gathers: dict[int, tuple[int, Displacement]] = {}  # the link of each such instruction
        super().__init__([node_of((u[mu] @ slope.dagger()).kept())])
        self._made(Operand(self._directions[mu]))
        # The links along μ that share a loop with U, and so must rest while it moves.
        self.rivals = [f.at for f in slope.factors() if f.node is self._directions[mu]]

    def _two_factors(self, product: tuple[Factor, ...]) -> tuple[Factor, Factor]:
        first, second, *rest = product
        if rest:
            second = Made(self._multiply(*self._two_factors((second, *rest)), None))
        return first, second

    def _multiply(self, a: Factor, b: Factor, addend: Tile) -> int:
        b = self._made(b)
        if isinstance(a, Made):
            return super()._multiply(a, b, addend)
        return self._gather(a, " b" if addend is None else " b + c", b.tile, addend)

    def _made(self, factor: Factor) -> Made:
        return factor if isinstance(factor, Made) else Made(self._gather(factor, ""))

    def _gather(self, link: Operand, rest: str, *tiles: Tile) -> int:
        self.gathers[len(self.instructions)] = self._directions.index(link.node), link.at
        return self._emit(f"U{'†' * link.daggered}{rest}", *tiles)


@cache
def staples_of(loops: Formula) -> list[Staples]:
    """For each direction, with the action S = Σ Re tr loops."""
    u = inputs(4)
    return [Staples(u, mu, slope) for mu, slope in enumerate(slopes_of(u, loops(u), [ONE]))]
