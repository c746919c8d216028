"""Fields of matrices made from the links, which remember how, so that forces need no formulas.

A `Matrices` has one matrix for each site and direction μ. It is a sum of staples, products and
multiples of earlier ones, or a function of one. Each operation acts on all four μ at once, and
names other directions by turns: the turn n is the direction (μ + n) mod 4.

The slope G of a field Y is defined by δS = Σ Re tr(δY† G). Each operation notes on a tape how the
slope of its result adds to those of its arguments. Playing the tape backwards is the chain rule.
Everything here is collective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.fields.gauge import GaugeField
from prhmc.kernels import maps
from prhmc.kernels.algebra import combine, tally_dot
from prhmc.kernels.gauge import push_by_slopes
from prhmc.kernels.jit import Field
from prhmc.kernels.paths import Pair, Pick, add_products, add_staples


class _Slope:
    """It is apart from its field, so that the tape keeps only those fields that it will read."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.total: Field | None = None

    def __call__(self) -> Field:
        """The array to add to."""
        if self.total is None:
            self.total = storage.zeros(*self._shape[:2])
        return self.total

    def release(self, _: Field) -> None:
        self.total = None


@dataclass
class Tape:
    lattice: Lattice
    steps: list[tuple[_Slope, Callable[[Field], None]]] | None  # None if no force is wanted

    def play_back(self) -> None:
        """Pass all slopes back to the links. The other fields cannot be given any more."""
        while self.steps:
            slope, pull = self.steps.pop()
            if slope.total is not None:
                pull(slope.total)

    def with_halo(self, field: Field, needed: bool = True) -> Pair:
        return field, self.lattice.gauge_stencil.halo(field) if needed else field[:0]

    def add_staples(self, out: Field, factor: float, a: Pair, b: Pair, c: Pair, turn: int) -> None:
        stencil = self.lattice.gauge_stencil
        add_staples(out, factor, a, b, c, turn, stencil.order, stencil.neighbours)

    def add_products(
        self, out: Field, turn: int, factor: float, a: tuple[Field, Pick], b: tuple[Field, Pick]
    ) -> None:
        """An empty field stands for 1."""
        stencil, (a, b) = self.lattice.gauge_stencil, (a, b) if len(b[0]) else (b, a)
        left, right = (self.with_halo(f, bool(len(f) and pick.step)) for f, pick in (a, b))
        add_products(
            out,
            turn,
            factor,
            left,
            tuple(a[1]),
            right,
            tuple(b[1]),
            stencil.order,
            stencil.neighbours,
        )


class Matrices:
    """All its terms must be added before it is used."""

    def __init__(self, tape: Tape, data: Field) -> None:
        self.tape, self.data, self.slope = tape, data, _Slope(data.shape)
        self._with_halo: Pair | None = None
        self._note(self.slope.release)

    @classmethod
    def of(cls, links: GaugeField, for_force: bool = False) -> Self:
        """The links themselves, at the start of a new tape."""
        matrices = cls(Tape(links.lattice, None), links.data)
        matrices.tape.steps = [] if for_force else None
        return matrices

    def push(self, momenta: Field, step: float) -> None:
        """For the links: add step × the force of the slopes that later fields have been given."""
        self.tape.play_back()
        push_by_slopes(momenta, step, self.data, self.slope())

    def zeros(self) -> "Matrices":
        return Matrices(self.tape, storage.zeros(*self.data.shape[:2]))

    def add(self, factor: float, other: "Matrices") -> Self:
        """Add factor × other."""
        if factor:
            _add(self.data, factor, other.data)
            slope = other.slope
            self._note(lambda g: _add(slope(), factor, g))
        return self

    def add_staples(self, factor: float, middle: "Matrices", sides: "Matrices", turn: int) -> Self:
        """Add factor × middle_μ, carried to and fro along ±ν by the sides."""
        tape = self.tape
        u = sides._with_halo = sides._with_halo or tape.with_halo(sides.data)

        def with_halo() -> Pair:
            return middle._with_halo or tape.with_halo(middle.data)

        def pull(slope: Field) -> None:
            g, m = tape.with_halo(slope), with_halo()
            tape.add_staples(middle.slope(), factor, u, g, u, turn)
            # Seen from a side, the rest of the plaquette is a staple too.
            tape.add_staples(sides.slope(), factor, g, u, m, -turn)
            tape.add_staples(sides.slope(), factor, m, u, g, -turn)

        tape.add_staples(self.data, factor, u, with_halo(), u, turn)
        self._note(pull)
        return self

    def add_product(
        self, factor: float, a: "Matrices | None", of_a: Pick, b: "Matrices", of_b: Pick
    ) -> Self:
        """Add factor × a × b, where None is 1. `a` must be picked here or where `b` is."""
        tape, left = self.tape, b.data[:0] if a is None else a.data

        def pull(g: Field) -> None:
            # The slopes are a†g for b and g b† for a, each as seen from where that factor lies.
            def seen(field: Field, pick: Pick, origin: Pick) -> tuple[Field, Pick]:
                return field, pick._replace(axis=of_b.axis, step=pick.step - origin.step)

            terms = [(b, of_b, _dagger(seen(left, of_a, of_b)), seen(g, Pick(), of_b))]
            if a is not None:
                terms += [(a, of_a, seen(g, Pick(), of_a), _dagger(seen(b.data, of_b, of_a)))]
            for target, pick, x, y in terms:
                x, y = (_dagger(y), _dagger(x)) if pick.dagger else (x, y)
                tape.add_products(target.slope(), pick.turn, factor, x, y)

        tape.add_products(self.data, 0, factor, (left, of_a), (b.data, of_b))
        self._note(pull)
        return self

    def exponential(self) -> "Matrices":
        """exp of the traceless anti-Hermitian part."""
        result = self.zeros()
        maps.exponential(result.data, self.data)
        result._note(lambda g: maps.pull_exponential(self.slope(), self.data, g))
        return result

    def unitary(self) -> "Matrices":
        """The nearest matrices in U(3)."""
        result = self.zeros()
        maps.project(w := result.data, self.data)
        result._note(lambda g: maps.pull_projection(self.slope(), self.data, w, g))
        return result

    def inner(self, other: "Matrices") -> float:
        """Σ Re tr self† other."""
        return self.tape.lattice.total(lambda tally: tally_dot(tally, self.data, other.data))

    def seed_inner(self, factor: float, other: "Matrices") -> None:
        """Let factor × that sum be part of the action whose force is wanted."""
        _add(self.slope(), factor, other.data)
        _add(other.slope(), factor, self.data)

    def _note(self, pull: Callable[[Field], None]) -> None:
        if self.tape.steps is not None:
            self.tape.steps.append((self.slope, pull))


def _add(out: Field, factor: float, field: Field) -> None:
    combine(out, 1.0, out, factor, field)


def _dagger(factor: tuple[Field, Pick]) -> tuple[Field, Pick]:
    field, pick = factor
    return field, pick._replace(dagger=1 - pick.dagger)
