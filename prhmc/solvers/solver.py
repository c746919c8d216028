"""Asking for solves, which are then done several at a time and in mixed precision.

`mixing` chooses the precisions. The true residual is then computed in double precision, and a solve
that has missed is finished.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from prhmc.domain import storage
from prhmc.errors import BlowUp, RunError
from prhmc.fields.quark import stack
from prhmc.kernels.algebra import add_weighted
from prhmc.kernels.jit import Field, Reals
from prhmc.solvers.cg import Solution, System, multishift
from prhmc.solvers.mixing import Mixture, mixture
from prhmc.solvers.operator import Operator
from prhmc.solvers.quadrature import Form, quadratures

if TYPE_CHECKING:  # `typing` has defaults from Python 3.13 on.
    import typing_extensions

    K = typing_extensions.TypeVar("K", bound=Operator, default=Operator, covariant=True)
else:
    K = TypeVar("K")
Given = TypeVar("Given", bound=Operator)
Question = TypeVar("Question")
Answer = TypeVar("Answer")
Later: TypeAlias = Callable[[], Answer]  # Calling it, which is collective, gives the answer once.

MOST_SOURCES = 8  # in one pass
REVERSIBLE_TOLERANCE = 1e-6  # Below it a force by CG has mostly the errors of single precision.


@dataclass
class Solver:
    """Solves to |residual| ≤ tolerance × |source|, and counts each source's iterations.

    With the precision "double" nothing is rounded. With "single" the vectors are in the links'
    precision, and only the recurrence's own residual is watched. All methods are collective.
    """

    tolerance: float
    max_iterations: int
    precision: str = "mixed"
    iterations: int = 0
    passes: int = 0  # over the links. Sources that are solved together share them.

    def to(self, tolerance: float) -> Self:
        """A solver of the same kind for this tolerance, which has counted nothing yet."""
        return replace(self, tolerance=tolerance, iterations=0, passes=0)

    def on(self, operator: Given) -> "Batch[Given]":
        return Batch(self, operator)

    def solve_all(self, operator: Operator, systems: Sequence[System]) -> list[Field]:
        if self.precision != "mixed" or not operator.rounding:
            dtype = operator.dtype if self.precision == "single" else np.dtype(np.float64)
            return [solution.x for solution in self._cg(operator, Mixture(systems, dtype))]
        mixed = mixture(operator, systems)
        return self._checked(operator, systems, self._cg(operator, mixed), mixed.renewing)

    def integrate_all(self, operator: Operator, forms: Sequence[Form]) -> list[float]:
        limits = self.tolerance, self.max_iterations
        integrals = quadratures(operator, forms, *limits, mixed=self.precision == "mixed")
        self.passes += max(integral.iterations for integral in integrals)
        for form, integral in zip(forms, integrals, strict=True):
            self._account(integral.iterations, form.shift, integral.residual, integral.goal)
        return [integral.value for integral in integrals]

    def _cg(self, operator: Operator, mixed: Mixture) -> list[Solution]:
        systems, dtype, renewing = mixed
        solutions = multishift(operator, systems, self.max_iterations, dtype, renewing)
        if renewing and any(a.residual > b.goal for a, b in zip(solutions, systems, strict=True)):
            in_double = [s._replace(round_at=-1.0) for s in systems]  # It needs fewer iterations.
            solutions = multishift(operator, in_double, self.max_iterations)
        self.passes += max(solution.iterations for solution in solutions)
        for system, solution in zip(systems, solutions, strict=True):
            self._account(solution.iterations, system.shifts[0], solution.residual, system.goal)
        return solutions

    def _checked(
        self,
        operator: Operator,
        systems: Sequence[System],
        solutions: Sequence[Solution],
        renewed: bool,
    ) -> list[Field]:
        """Rounding harms the lowest shift most, unless that alone has been renewed."""
        space = operator.space
        x = [space.vectors_of(solution.x, 0, 1, np.float64) for solution in solutions]
        sources, shifts = stack([s.source for s in systems]), [s.shifts[0] for s in systems]
        _, norms = operator.residuals(np.array(shifts), stack(x), sources)
        finishing: dict[int, Later[Field]] = {}
        # What is left for one shift suits single precision, unless that has just failed.
        mixed, double = (
            Solver(self.tolerance, self.max_iterations, kind).on(operator)
            for kind in ("mixed", "double")
        )
        for n, (system, solution, norm) in enumerate(zip(systems, solutions, norms, strict=True)):
            allowed = system.goal * solution.source_norm
            if norm > allowed:  # Double precision has its own limit.
                allowed = max(allowed, 2e-14 * math.sqrt(space.dot(x[n], x[n])))
            if not norm <= allowed:
                finishing[n] = _finished(double, system, solution.x, allowed)
            elif renewed and len(system.shifts) > 1:
                finishing[n] = _finished(mixed, system, solution.x, allowed)
        found = [finishing[n]() if n in finishing else s.x for n, s in enumerate(solutions)]
        self.iterations += mixed.solver.iterations + double.solver.iterations
        self.passes += mixed.solver.passes + double.solver.passes
        return found

    def _account(self, iterations: int, shift: float, residual: float, goal: float) -> None:
        self.iterations += iterations
        if not math.isfinite(residual):
            raise BlowUp(
                f"The solver met a NaN or an infinity in iteration {iterations}. "
                "The fields are not finite: the step size may be far too large."
            )
        if residual > goal:
            raise RunError(
                f"The solver did not converge: after {iterations} iterations on K + {shift:.3g}"
                f" its relative residual is {residual:.2g}, above the goal of {goal:.2g}. "
                "Raise solver.max_iterations."
            )


def _finished(batch: "Batch", system: System, rough: Field, allowed: float) -> Later[Field]:
    """Solve for what is left of each shift's residual, until its norm is allowed. Collective."""
    operator, changes = batch.operator, {}
    solutions = operator.space.unstack(storage.copy(rough, np.float64))
    for n, x in enumerate(solutions):
        residual, (norm,) = operator.residuals(system.shifts[n : n + 1], x, system.source)
        if not norm <= allowed:
            changes[n] = batch.solve(system.shifts[n : n + 1], residual, tolerance=allowed / norm)
    return lambda: stack([x + changes[n]() if n in changes else x for n, x in enumerate(solutions)])


class Batch(Generic[K]):
    """Questions about one operator. Those that are open when an answer is wanted share its pass."""

    def __init__(self, solver: Solver, operator: K) -> None:
        self.solver, self.operator = solver, operator
        self._systems: _Queue[System, Field] = _Queue(partial(solver.solve_all, operator))
        self._forms: _Queue[Form, float] = _Queue(partial(solver.integrate_all, operator))

    @property
    def dirac(self) -> K:
        """The operator, by the name that it has among the quarks."""
        return self.operator

    def solve(
        self, shifts: ArrayLike, source: Field, others: float = 1.0, tolerance: float | None = None
    ) -> Later[Field]:
        """The vectors (K + shift)⁻¹ source, for rising shifts that make K + shift positive.

        Larger shifts converge sooner. They are left at `others` times the tolerance, or else when
        the lowest has converged.
        """
        shifts, goal = np.array(shifts, dtype=np.float64), tolerance or self.solver.tolerance
        floor = -self.operator.lower_bound or 0.0
        if not (shifts[0] > floor and (shifts[1:] >= shifts[:-1]).all()):
            raise ValueError(f"The shifts {shifts} are not rising and above {floor:g}.")
        return self._systems.ask(System(shifts, source, goal, max(others * goal, min(1e-17, goal))))

    def partial_fractions(
        self, constant: float, residues: Reals, shifts: Reals, source: Field
    ) -> Later[Field]:
        """[constant + Σ residue / (K + shift)] source."""
        # Errors that are all orthogonal to one space bias an action only in second order.
        space, solutions = self.operator.space, self.solve(shifts, source, others=0.0)

        def result() -> Field:
            total = space.combine(constant, source, 0.0, source)
            add_weighted(total, residues, space.vectors_of(solutions(), 0, len(shifts), np.float64))
            return total

        return result

    def simple_pole(self, residue: float, shift: float, source: Field) -> Later[float]:
        """source† residue / (K + shift) source, as accurate as `expectation` and in a solve's time.

        With a solution x and its residual r, it lacks only residue × r† (K + shift)⁻¹ r.
        """
        operator, tolerance = self.operator, self.solver.tolerance
        error = max(1e-15, tolerance / operator.space.dimension)
        weight = max(1.0, abs(residue) / (operator.lower_bound + shift))
        solution = self.solve([shift], source, tolerance=math.sqrt(min(1e-4, error) / weight))

        def result() -> float:
            residual, _ = operator.residuals(np.array([shift]), x := solution(), source)
            return residue * (operator.space.dot(source, x) + operator.space.dot(residual, x))

        return result

    def expectation(self, form: Form) -> Later[float]:
        """source† f(K) source."""
        return self._forms.ask(form)


class _Queue(Generic[Question, Answer]):
    def __init__(self, answer: Callable[[list[Question]], list[Answer]]) -> None:
        self._answer, self._asked = answer, 0
        self._open: dict[int, Question] = {}
        self._done: dict[int, Answer] = {}

    def ask(self, question: Question) -> Later[Answer]:
        ticket, self._asked = self._asked, self._asked + 1
        self._open[ticket] = question

        def collect() -> Answer:
            while ticket in self._open:
                tickets = list(islice(self._open, MOST_SOURCES))
                answers = self._answer([self._open.pop(n) for n in tickets])
                self._done.update(zip(tickets, answers, strict=True))
            return self._done.pop(ticket)

        return collect
