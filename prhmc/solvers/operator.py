"""What the solvers ask of an operator. A space and `apply` suffice, and the rest is for speed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from prhmc.fields.quark import QuarkSpace, stack
from prhmc.kernels.jit import BYTES, INT, INTEGERS, TABLE, TALLIES, Field, Integers, Reals


class Rounding(NamedTuple):
    """What single precision does to K + shift. Each is a function of the shift."""

    residual: Callable[[float], float]  # the true relative one that a solve in it leaves
    eigenvalues: Callable[[Any], Any]  # a bound on their relative change by `rounded`


class FusedStep(NamedTuple):
    """A kernel for the vectors' part of a Lanczos step, so that a solve stays in compiled code.

    It is called as kernel(state, tallies, new, factors, memo, u, before, begun), on fields of n
    vectors, and is collective.

    1. If `begun`, it sets new = a K u + b u + c before, with each vector's row (a, b, c) of the
       factors. It adds |new|² to the first n tallies.
    2. It adds new† K new to the next n tallies. In `memo` it leaves whatever will give it K new in
       the next step, when that is u. Whoever changes the memo must ask for a new step.
    3. It sums the tallies, as `add_over_ranks` does. So the sum can travel with a halo.
    """

    address: int
    state: Integers  # the kernel's own arguments, from `jit.packer`
    owner: object  # of the arrays among those, which must outlive the solve


FUSED_STEP = INTEGERS, TALLIES, BYTES, TABLE, BYTES, BYTES, BYTES, INT


class Operator(ABC):
    """A Hermitian K on a space, with no eigenvalue below a bound. Its methods are collective."""

    space: QuarkSpace
    lower_bound: float = 0.0  # It is not negative.
    rounding: Rounding | None = None  # Without it, solves are wholly in double precision.

    @abstractmethod
    def apply(self, field: Field) -> Field:
        """K times each vector of a field, which stays as it is.

        If the result has the same bits on any layout, so has every solve.
        """

    def residuals(self, shifts: Reals, x: Field, sources: Field) -> tuple[Field, Reals]:
        """source − (K + shift) x for each vector, and the norms of these."""
        space = self.space
        parts = map(space.unstack, (space.combine(1.0, sources, -1.0, self.apply(x)), x))
        each = [space.combine(1.0, r, -s, v) for s, r, v in zip(shifts, *parts, strict=True)]
        return stack(each), np.sqrt([space.dot(r, r) for r in each])

    def recur(self, a: float, b: float, c: float, u: Field, before: Field) -> Field:
        """a K u + b u + c before: a step of a three-term recurrence."""
        combine = self.space.combine
        return combine(1.0, combine(a, self.apply(u), b, u), c, before)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The precision of its links."""
        return np.dtype(np.float64)

    @property
    def rounded(self) -> Self:
        """The same with the links in single precision, if it has a `rounding`."""
        return self

    def fused_step(self, like: Field) -> FusedStep | None:
        """For fields of this shape and precision. Without one, each step calls `apply`."""
        return None
