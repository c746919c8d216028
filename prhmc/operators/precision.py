"""What single precision does to a staggered solve. These estimates decide where it is used."""

from typing import TypeVar

from prhmc.kernels.jit import Reals
from prhmc.solvers.operator import Rounding

Shift = TypeVar("Shift", float, Reals)


def residual_rounding(shift: float) -> float:
    """The true relative residual that a solve in single precision leaves on K + shift.

    It is about 10 × 2⁻²⁵ |x| / |b|, of which a tenth comes from the links. Where the eigenvalues of
    D are evenly dense near zero, |x| / |b| grows as shift^(−3/4). It is no bound, so the solver
    checks the residual afterwards.
    """
    return 3e-7 * (1 + shift**-0.75)


def eigenvalue_rounding(shift: Shift) -> Shift:
    """How much, relatively, any eigenvalue of K + shift may change when the links are rounded.

    A singular value σ of D changes by at most ‖δD‖, which is below 2e-7 for independent rounding
    errors. And 2σ / (σ² + shift) ≤ 1 / √shift.
    """
    return 2e-7 * shift**-0.5


STAGGERED_ROUNDING = Rounding(residual_rounding, eigenvalue_rounding)
