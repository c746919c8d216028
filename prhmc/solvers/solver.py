"""Asking for solves, which are then done several at a time and in mixed precision.

Single precision halves the bytes that a solve must read. It is used as far as the tolerance allows:

- On links in double precision, a solve rounds them for its later steps. These add less and less to
  the solution, so their errors count less and less (Simoncini and Szyld, 2003).
- On links in single precision, as in a force, the vectors are in single precision too if they can
  be. Otherwise they are in double, which solves for those links to any tolerance, at any mass.

The true residual is then computed in double precision, and a solve that has missed is finished so.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from prhmc.domain import storage
from prhmc.errors import BlowUp, RunError
from prhmc.fields.quark import stack, unstack, vectors_of
from prhmc.kernels.algebra import add_weighted
from prhmc.kernels.jit import Field, Reals
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.cg import Solution, System, multishift
from prhmc.solvers.precision import link_rounding, vector_rounding
from prhmc.solvers.quadrature import Form, quadratures

Question = TypeVar("Question")
Answer = TypeVar("Answer")
Later: TypeAlias = Callable[[], Answer]  # Calling it, which is collective, gives the answer once.

MOST_SOURCES = 8  # in one pass
# Shares of the tolerance for the recurrence and for rounding errors. They add up in quadrature.
_RECURRENCE, _ROUNDING = 0.9, 0.4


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

    def on(self, dirac: EvenOddDirac) -> "Batch":
        return Batch(self, dirac)

    def solve_all(self, dirac: EvenOddDirac, systems: Sequence[System]) -> list[Field]:
        if self.precision != "mixed":
            dtype = dirac.packed.dtype if self.precision == "single" else np.float64
            return [solution.x for solution in self._cg(dirac, systems, dtype)]
        if dirac.packed.dtype == np.float32 and any(
            vector_rounding(s.shifts[0]) > _ROUNDING * s.goal for s in systems
        ):
            return [solution.x for solution in self._cg(dirac, systems, np.float64)]
        tighter = [
            s._replace(
                goal=_RECURRENCE * s.goal,
                others_goal=_RECURRENCE * s.others_goal,
                round_at=_ROUNDING * s.goal / link_rounding(s.shifts[0]),
            )
            for s in systems
        ]
        return self._checked(dirac, systems, self._cg(dirac, tighter, dirac.packed.dtype))

    def integrate_all(self, dirac: EvenOddDirac, forms: Sequence[Form]) -> list[float]:
        limits = self.tolerance, self.max_iterations
        integrals = quadratures(dirac, forms, *limits, mixed=self.precision == "mixed")
        self.passes += max(integral.iterations for integral in integrals)
        for form, integral in zip(forms, integrals, strict=True):
            self._account(integral.iterations, form.shift, integral.residual, integral.goal)
        return [integral.value for integral in integrals]

    def _cg(self, dirac: EvenOddDirac, systems: Sequence[System], dtype: Any) -> list[Solution]:
        solutions = multishift(dirac, systems, self.max_iterations, dtype)
        self.passes += max(solution.iterations for solution in solutions)
        for system, solution in zip(systems, solutions, strict=True):
            self._account(solution.iterations, system.shifts[0], solution.residual, system.goal)
        return solutions

    def _checked(
        self, dirac: EvenOddDirac, systems: Sequence[System], solutions: Sequence[Solution]
    ) -> list[Field]:
        """Rounding harms the lowest shift most, so the others are looked at only if that fails."""
        x = [vectors_of(solution.x, 0, 1, np.float64) for solution in solutions]
        sources, shifts = stack([s.source for s in systems]), [s.shifts[0] for s in systems]
        _, norms = dirac.residuals(np.array(shifts), stack(x), sources)
        results = []
        for system, solution, lowest, norm in zip(systems, solutions, x, norms, strict=True):
            allowed = system.goal * solution.source_norm
            if norm > allowed:  # Double precision has its own limit.
                allowed = max(allowed, 2e-14 * math.sqrt(dirac.space.dot(lowest, lowest)))
            good = norm <= allowed
            results.append(solution.x if good else self._finish(dirac, system, solution.x, allowed))
        return results

    def _finish(self, dirac: EvenOddDirac, system: System, rough: Field, allowed: float) -> Field:
        """Solve in double precision for what is left of each shift's residual."""
        x, shifts = storage.copy(rough, np.float64), system.shifts
        residuals, norms = dirac.residuals(shifts, x, stack([system.source] * len(shifts)))
        batch = replace(self, precision="double", iterations=0, passes=0).on(dirac)
        changes = [
            batch.solve([shift], residual, tolerance=allowed / max(norm, allowed))
            for shift, residual, norm in zip(shifts, unstack(residuals), norms, strict=True)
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


class Batch:
    """Questions about one operator. Those that are open when an answer is wanted share its pass."""

    def __init__(self, solver: Solver, dirac: EvenOddDirac) -> None:
        self.solver, self.dirac = solver, dirac
        self._systems = _Queue[System, Field](lambda open: solver.solve_all(dirac, open))
        self._forms = _Queue[Form, float](lambda open: solver.integrate_all(dirac, open))

    def solve(
        self, shifts: ArrayLike, source: Field, others: float = 1.0, tolerance: float | None = None
    ) -> Later[Field]:
        """The vectors (K + shift)⁻¹ source, for positive shifts in rising order.

        Larger shifts converge sooner. They are left at `others` times the tolerance, or else when
        the lowest has converged.
        """
        shifts, goal = np.array(shifts, dtype=np.float64), tolerance or self.solver.tolerance
        if not (shifts[0] > 0 and np.all(shifts[1:] >= shifts[:-1])):
            raise ValueError(f"The shifts {shifts} are not positive and rising.")
        return self._systems.ask(System(shifts, source, goal, max(others * goal, min(1e-17, goal))))

    def partial_fractions(
        self, constant: float, residues: Reals, shifts: Reals, source: Field
    ) -> Later[Field]:
        """[constant + Σ residue / (K + shift)] source."""
        # Errors that are all orthogonal to one space bias an action only in second order.
        solutions = self.solve(shifts, source, others=0.0)

        def result() -> Field:
            total = self.dirac.space.combine(constant, source, 0.0, source)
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
