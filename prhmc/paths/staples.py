"""What the moves of a single link need of its staples, for any action that is a sum of loops."""

from functools import cache
from typing import NamedTuple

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
    tape,
)


class Gathering(Fusion):
    """Instructions for lanes that are sites in no fixed pattern, so that links must be gathered.

    That costs least within a product, as its left factor: see `kernels/gathering.py`.
    """

    def __init__(self, u: Matrices, mu: int, results: Matrices) -> None:
        """They give the tiles `ends`: the link along μ, and these nodes."""
        self._links = [node_of(link) for link in u]
        self.gathers: dict[int, tuple[int, Displacement]] = {}  # the link of each such instruction
        super().__init__([node for node in tape(results) if node not in self._links])
        own = self._gather(Operand(self._links[mu]), "")
        self.ends = [own, *(self.results[node_of(result)] for result in results)]

    def _two_factors(self, product: tuple[Factor, ...]) -> tuple[Factor, Factor]:
        first, second, *rest = product
        if rest:
            second = Made(self._multiply(*self._two_factors((second, *rest)), None))
        return first, second

    def _multiply(self, a: Factor, b: Factor, addend: Tile) -> int:
        b = self._made(b)
        if isinstance(a, Operand) and a.node in self._links and not b.daggered:
            return self._gather(a, " b" if addend is None else " b + c", b.tile, addend)
        return super()._multiply(a, b, addend)

    def _made(self, factor: Factor) -> Made:
        if isinstance(factor, Operand) and factor.node in self._links:
            return Made(self._gather(factor, ""))
        return super()._made(factor)

    def _gather(self, link: Operand, rest: str, *tiles: Tile) -> int:
        self.gathers[len(self.instructions)] = self._links.index(link.node), link.at
        return self._emit(f"U{'†' * link.daggered}{rest}", *tiles)


class Staples(NamedTuple):
    """For the links U along one direction. G is the sum of their staples, which is their slope."""

    heating: Gathering  # U and U G†
    reflecting: Gathering  # U, G and V U† V, with V near G
    rivals: list[Displacement]  # the parallel links that share a loop with U


@cache
def staples_of(loops: Formula) -> list[Staples]:
    """For each direction, with the action S = Σ Re tr loops."""
    u, staples = inputs(4), []
    for mu, slope in enumerate(slopes_of(u, loops(u), [ONE])):
        g = slope.kept()
        v = Matrix.of("near SU(3)", g)
        heating = Gathering(u, mu, [(u[mu] @ slope.dagger()).kept()])
        reflecting = Gathering(u, mu, [g, (v @ u[mu].dagger() @ v).kept()])
        rivals = {factor.at for factor in slope.factors() if factor.node is node_of(u[mu])}
        staples.append(Staples(heating, reflecting, sorted(rivals)))
    return staples
