"""Asking for solves, which are then done several at a time and in mixed precision.

Single precision halves the bytes that a solve must read, and the time of its arithmetic. An
operator that has a `rounding` uses it as far as the tolerance allows. A solve begins in double
precision, and rounds its links and its basis for the later steps. These add less and less to the
solution, so their errors count less and less (Simoncini and Szyld, 2003). A force's links are in
single precision from the start, and so is all of a loose solve on them.

The true residual is then computed in double precision, and a solve that has missed is finished so.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from prhmc.domain import storage
from prhmc.errors import BlowUp, RunError
from prhmc.fields.quark import stack
from prhmc.kernels.algebra import add_weighted
from prhmc.kernels.jit import Field, Reals
from prhmc.solvers.cg import Solution, System, multishift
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
# Shares of the tolerance for the recurrence and for rounding errors. They add up in quadrature.
_RECURRENCE, _ROUNDING = 0.9, 0.4
_IN_FORCES = 0.25  # of the latter, because all rounding errors spoil the reversibility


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
        rounding = operator.rounding
        if self.precision != "mixed" or not rounding:
            dtype = operator.dtype if self.precision == "single" else np.float64
            return [solution.x for solution in self._cg(operator, systems, dtype)]
        ends = [_ROUNDING * s.goal / rounding.residual(s.shifts[0]) for s in systems]
        dtype, in_force = np.dtype(np.float64), operator.dtype == np.float32
        if in_force and min(ends) >= 1:
            dtype, ends = operator.dtype, [-1.0] * len(ends)
        elif in_force:
            ends = [_IN_FORCES * end for end in ends]
        tighter = [
            s._replace(
                goal=_RECURRENCE * s.goal, others_goal=_RECURRENCE * s.others_goal, round_at=end
            )
            for s, end in zip(systems, ends, strict=True)
        ]
        return self._checked(operator, systems, self._cg(operator, tighter, dtype))

    def integrate_all(self, operator: Operator, forms: Sequence[Form]) -> list[float]:
        limits = self.tolerance, self.max_iterations
        integrals = quadratures(operator, forms, *limits, mixed=self.precision == "mixed")
        self.passes += max(integral.iterations for integral in integrals)
        for form, integral in zip(forms, integrals, strict=True):
            self._account(integral.iterations, form.shift, integral.residual, integral.goal)
        return [integral.value for integral in integrals]

    def _cg(self, operator: Operator, systems: Sequence[System], dtype: Any) -> list[Solution]:
        solutions = multishift(operator, systems, self.max_iterations, dtype)
        self.passes += max(solution.iterations for solution in solutions)
        for system, solution in zip(systems, solutions, strict=True):
            self._account(solution.iterations, system.shifts[0], solution.residual, system.goal)
        return solutions

    def _checked(
        self, operator: Operator, systems: Sequence[System], solutions: Sequence[Solution]
    ) -> list[Field]:
        """Rounding harms the lowest shift most, so the others are looked at only if that fails."""
        x = [operator.space.vectors_of(solution.x, 0, 1, np.float64) for solution in solutions]
        sources, shifts = stack([s.source for s in systems]), [s.shifts[0] for s in systems]
        _, norms = operator.residuals(np.array(shifts), stack(x), sources)
        results = []
        for system, solution, lowest, norm in zip(systems, solutions, x, norms, strict=True):
            allowed = system.goal * solution.source_norm
            if norm > allowed:  # Double precision has its own limit.
                allowed = max(allowed, 2e-14 * math.sqrt(operator.space.dot(lowest, lowest)))
            good = norm <= allowed
            results.append(
                solution.x if good else self._finish(operator, system, solution.x, allowed)
            )
        return results

    def _finish(self, operator: Operator, system: System, rough: Field, allowed: float) -> Field:
        """Solve in double precision for what is left of each shift's residual."""
        x, shifts = storage.copy(rough, np.float64), system.shifts
        residuals, norms = operator.residuals(shifts, x, stack([system.source] * len(shifts)))
        batch = Solver(self.tolerance, self.max_iterations, "double").on(operator)
        each = zip(shifts, operator.space.unstack(residuals), norms, strict=True)
        changes = [
            batch.solve([shift], residual, tolerance=allowed / max(norm, allowed))
            for shift, residual, norm in each
        ]
        x += stack([change() for change in changes])
        self.iterations += batch.solver.iterations
        self.passes += batch.solver.passes
        return x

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


class Batch(Generic[K]):
    """Questions about one operator. Those that are open when an answer is wanted share its pass."""

    def __init__(self, solver: Solver, operator: K) -> None:
        self.solver, self.operator = solver, operator
        self._systems = _Queue[System, Field](lambda open: solver.solve_all(operator, open))
        self._forms = _Queue[Form, float](lambda open: solver.integrate_all(operator, open))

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
        if not (shifts[0] > floor and np.all(shifts[1:] >= shifts[:-1])):
            raise ValueError(f"The shifts {shifts} are not rising and above {floor:g}.")
        return self._systems.ask(System(shifts, source, goal, max(others * goal, min(1e-17, goal))))

    def partial_fractions(
        self, constant: float, residues: Reals, shifts: Reals, source: Field
    ) -> Later[Field]:
        """[constant + Σ residue / (K + shift)] source."""
        # Errors that are all orthogonal to one space bias an action only in second order.
        solutions = self.solve(shifts, source, others=0.0)

        def result() -> Field:
            total = self.operator.space.combine(constant, source, 0.0, source)
            add_weighted(total, residues, solutions())
            return total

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
