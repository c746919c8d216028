"""What single precision does to a staggered solve. These estimates decide where it is used."""

from typing import TypeVar

from prhmc.kernels.jit import Reals
from prhmc.solvers.operator import Rounding

Shift = TypeVar("Shift", float, Reals)


def link_rounding(shift: float) -> float:
    """The true relative residual that rounded links leave on K + shift.

    It is about 2⁻²⁴ |x| / |b|. Where the eigenvalues of D are evenly dense near zero, |x| / |b|
    grows as shift^(−3/4). It is no bound, so the solver checks the residual afterwards.
    """
    return 3e-8 * (1 + shift**-0.75)


def vector_rounding(shift: float) -> float:
    """The same for vectors in single precision, whose errors add up over the iterations."""
    return 10 * link_rounding(shift)


def eigenvalue_rounding(shift: Shift) -> Shift:
    """How much, relatively, any eigenvalue of K + shift may change when the links are rounded.

    A singular value σ of D changes by at most ‖δD‖, which is below 2e-7 for independent rounding
    errors. And 2σ / (σ² + shift) ≤ 1 / √shift.
    """
    return 2e-7 * shift**-0.5


STAGGERED_ROUNDING = Rounding(link_rounding, vector_rounding, eigenvalue_rounding)
