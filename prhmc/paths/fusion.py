"""Fusing formulas into the list of instructions that one sweep carries out on each 2⁴ block.

An instruction works on tiles: one matrix at each of a block's 16 sites. Whatever is not stored
stays in the cache. Each shifted tile is made once, common factors are taken out of sums, and a
product that several terms have is shared.

Only lists and dictionaries decide the order, never a set, so that it is the same in each process.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from prhmc.paths.tape import HERE, Displacement, Matrix, Node, Operand, moved, step


class Stored(NamedTuple):
    """The tile of a node in memory, so many blocks away."""

    node: Node
    blocks: Displacement = HERE


Tile: TypeAlias = Stored | int | None  # or the number of the instruction that makes it, or zero


@dataclass(frozen=True)
class Instruction:
    """`kernels/operations.py` says what each operation does."""

    operation: str
    tiles: tuple[Tile, ...]
    numbers: tuple[float, float] = 0.0, 0.0


class Made(NamedTuple):
    """A factor that is a tile already."""

    tile: Tile
    daggered: bool = False

    def dagger(self) -> "Made":
        return Made(self.tile, not self.daggered)


Factor: TypeAlias = Operand | Made
_Term: TypeAlias = tuple[tuple[Factor, ...], float]


class Fusion:
    def __init__(self, nodes: Sequence[Node]) -> None:
        """Fuse these nodes, which come in the order of their tape. All others are in memory."""
        self.instructions: list[Instruction] = []
        self.reads: dict[tuple[Node, Displacement], None] = {}  # from memory, in sites
        self._shifted: dict[tuple[Node, Displacement], Tile] = {}
        self._shared: dict[tuple[Factor, Factor], Made] = {}
        products = (p for node in nodes for argument in node.arguments for p in argument.terms)
        self._pairs = Counter[tuple[Factor, Factor]](p for f in products for p in pairwise(f))
        self.results: dict[Node, int] = {}  # the instruction that makes each node
        for node in nodes:
            start = len(self.instructions)
            tiles = [self._whole(argument) for argument in node.arguments]
            if node.operation != "sum":
                self._emit(node.operation, *tiles)
            elif tiles[0] != len(self.instructions) - 1 or len(self.instructions) == start:
                self._emit("combine", tiles[0], None, numbers=(1.0, 0.0))
            self.results[node] = self._shifted[node, HERE] = len(self.instructions) - 1

    def _emit(self, operation: str, *tiles: Tile, numbers: tuple[float, float] = (0, 0)) -> int:
        self.instructions.append(Instruction(operation, tiles, numbers))
        return len(self.instructions) - 1

    def _whole(self, matrix: Matrix) -> Tile:
        tile, weight = self._sum(list(matrix.terms.items()))
        return tile if weight == 1 else self._emit("combine", tile, None, numbers=(weight, 0.0))

    def _sum(self, terms: list[_Term]) -> tuple[Tile, float]:
        """A tile, and the number that it must still be multiplied by."""
        sums: dict[float, Tile] = {}  # of the terms with one weight
        parts = []
        for product, weight in terms:
            if len(product) == 1:
                tile, daggered = self._made(product[0])
                tile = self._emit("dagger", tile) if daggered else tile
                if weight in sums:
                    parts.append((tile, weight))
                else:
                    sums[weight] = tile
        for a, b, weight in self._products([term for term in terms if len(term[0]) != 1]):
            sums[weight] = self._multiply(a, b, sums.get(weight))
        (tile, weight), *rest = [(t, w) for w, t in sums.items()] + parts or [(None, 1.0)]
        for other, its_weight in rest:
            tile, weight = self._emit("combine", tile, other, numbers=(weight, its_weight)), 1.0
        return tile, weight

    def _products(self, terms: list[_Term]) -> Iterator[tuple[Factor, Factor, float]]:
        """The terms as weighted products of two, by Horner's rule."""
        while terms:
            ends = Counter((end, product[end]) for product, _ in terms for end in (0, -1))
            (end, factor), count = ends.most_common(1)[0]
            alike = [(product, weight) for product, weight in terms if product[end] == factor]
            terms = [term for term in terms if term[0][end] != factor]
            if count == 1:
                ((product, weight),) = alike
                yield *self._two_factors(product), weight
            else:
                rest = [(p[:-1] if end else p[1:], weight) for p, weight in alike]
                tile, weight = self._sum(rest)
                yield (Made(tile), factor, weight) if end else (factor, Made(tile), weight)

    def _two_factors(self, product: tuple[Factor, ...]) -> tuple[Factor, Factor]:
        """Multiply first those neighbours whose product is known, or is wanted most."""
        while len(product) > 2:
            pairs = list(pairwise(product))
            a, b = pair = max(pairs, key=self._worth)
            if pair not in self._shared:
                self._shared[pair] = Made(self._multiply(a, b, None))
                self._shared[b.dagger(), a.dagger()] = self._shared[pair].dagger()
            k = pairs.index(pair)
            product = *product[:k], self._shared[pair], *product[k + 2 :]
        return product[0], product[1]

    def _worth(self, pair: tuple[Factor, Factor]) -> tuple[bool, int]:
        a, b = pair
        return pair in self._shared, self._pairs[pair] + self._pairs[b.dagger(), a.dagger()]

    def _multiply(self, a: Factor, b: Factor, addend: Tile) -> int:
        a, b = self._made(a), self._made(b)
        return self._emit(f"a{'†' * a.daggered} b{'†' * b.daggered}", a.tile, b.tile, addend)

    def _made(self, factor: Factor) -> Made:
        if isinstance(factor, Made):
            return factor
        if factor.node not in self.results:
            self.reads[factor.node, factor.at] = None
        return Made(self._shift(factor.node, factor.at), factor.daggered)

    def _shift(self, node: Node, at: Displacement) -> Tile:
        """An even displacement moves whole blocks. An odd one mixes the even ones beside it."""
        if (node, at) not in self._shifted:
            odd = [mu for mu, sites in enumerate(at) if sites % 2]
            if odd:
                sides = {mu: [moved(at, step(mu, n)) for n in (-1, 1)] for mu in odd}
                mu = max(odd, key=lambda mu: sum((node, s) in self._shifted for s in sides[mu]))
                low, high = (self._shift(node, side) for side in sides[mu])
                self._shifted[node, at] = self._emit(f"hop {mu}", low, high)
            else:
                self._shifted[node, at] = Stored(node, tuple(sites // 2 for sites in at))
        return self._shifted[node, at]
