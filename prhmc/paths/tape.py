"""Formulas for fields of matrices. They remember how they were made, so forces need no formulas.

A `Matrix` stands for one 3×3 matrix at each site x. It is a sum of products, and each factor of a
product is a `Node` at some displacement from x. A node is a field that is computed once: an input,
a sum that is `kept`, or a function of a matrix. So this is a staple from x to x + μ:

    u[nu] @ u[mu].at(step(nu)) @ u[nu].at(step(mu)).dagger()

The nodes behind a formula, in their order, are its tape.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

Displacement: TypeAlias = tuple[int, ...]  # along x, y, z and t
HERE = 0, 0, 0, 0
DIRECTIONS = range(4)


def step(mu: int, count: int = 1) -> Displacement:
    return tuple(count * (nu == mu) for nu in DIRECTIONS)


def moved(start: Displacement, by: Displacement) -> Displacement:
    return tuple(a + b for a, b in zip(start, by, strict=True))


@dataclass(frozen=True, eq=False)
class Node:
    operation: str  # "input", "sum", or a function of `kernels/maps.py`
    arguments: tuple["Matrix", ...] = ()


class Operand(NamedTuple):
    node: Node
    at: Displacement = HERE
    daggered: bool = False

    def dagger(self) -> "Operand":
        return Operand(self.node, self.at, not self.daggered)


Product: TypeAlias = tuple[Operand, ...]


@dataclass(frozen=True, eq=False)
class Matrix:
    terms: dict[Product, float] = field(default_factory=dict)  # each product with its weight

    @classmethod
    def of(cls, operation: str, *arguments: "Matrix") -> "Matrix":
        """A new node."""
        return cls({(Operand(Node(operation, arguments)),): 1.0})

    def __add__(self, other: "Matrix") -> "Matrix":
        return _collected([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: "Matrix") -> "Matrix":
        return self + -1 * other

    def __rmul__(self, number: float) -> "Matrix":
        return _collected((product, number * weight) for product, weight in self.terms.items())

    def __matmul__(self, other: "Matrix") -> "Matrix":
        return _collected(
            (a + b, x * y) for a, x in self.terms.items() for b, y in other.terms.items()
        )

    def dagger(self) -> "Matrix":
        return self._with_each(lambda product: tuple(f.dagger() for f in reversed(product)))

    def at(self, displacement: Displacement) -> "Matrix":
        """The field whose value at x is this one's at x + displacement."""
        return self._with_each(
            lambda product: tuple(f._replace(at=moved(f.at, displacement)) for f in product)
        )

    def kept(self) -> "Matrix":
        """The same values, computed once and stored. Without this each use computes them anew."""
        return Matrix.of("sum", self)

    def unitary(self) -> "Matrix":
        """The nearest matrices in U(3)."""
        return Matrix.of("unitary", self)

    def traceless(self) -> "Matrix":
        """The traceless anti-Hermitian part."""
        return Matrix.of("traceless", self)

    def exponential(self) -> "Matrix":
        """exp of the traceless anti-Hermitian part."""
        return Matrix.of("exponential", self)

    def factors(self) -> Iterator[Operand]:
        return (factor for product in self.terms for factor in product)

    def _with_each(self, change: Callable[[Product], Product]) -> "Matrix":
        return Matrix({change(product): weight for product, weight in self.terms.items()})


ZERO, ONE = Matrix(), Matrix({(): 1.0})
Matrices: TypeAlias = Sequence[Matrix]  # such as the four links of a site
Formula: TypeAlias = Callable[[Matrices], Matrices]


def total(matrices: Iterable[Matrix]) -> Matrix:
    return _collected(term for matrix in matrices for term in matrix.terms.items())


def _collected(terms: Iterable[tuple[Product, float]]) -> Matrix:
    weights: dict[Product, float] = {}
    for product, weight in terms:
        weights[product] = weights.get(product, 0.0) + weight
    return Matrix({product: weight for product, weight in weights.items() if weight})


def inputs(count: int) -> list[Matrix]:
    return [Matrix.of("input") for _ in range(count)]


def node_of(matrix: Matrix) -> Node:
    """The node of a matrix that is nothing more."""
    (factor,) = matrix.factors()
    return factor.node


def tape(matrices: Matrices) -> list[Node]:
    """The nodes that these matrices are made of, each after those that it needs."""
    found: dict[Node, None] = {}

    def visit(matrix: Matrix) -> None:
        for factor in matrix.factors():
            if factor.node not in found:
                for argument in factor.node.arguments:
                    visit(argument)
                found[factor.node] = None

    for matrix in matrices:
        visit(matrix)
    return list(found)


class Sweeps(dict[Node, int]):
    """The earliest sweep over the lattice that can compute each node.

    A node can be used at its own site at once, but at other sites only in the next sweep.
    """

    def __missing__(self, node: Node) -> int:
        products = (product for argument in node.arguments for product in argument.terms)
        self[node] = -1 if node.operation == "input" else max(map(self.of, products), default=0)
        return self[node]

    def of(self, product: Product) -> int:
        return max([0, *(self[factor.node] + (factor.at != HERE) for factor in product)])
