"""What single precision does to a solve. These estimates decide where it is used."""

from typing import TypeVar

from prhmc.kernels.jit import Reals

Shift = TypeVar("Shift", float, Reals)


def residual_rounding(shift: Shift) -> Shift:
    """The true relative residual that single precision leaves on K + shift.

    It is about 2⁻²⁴ ‖K‖ |x| / |b|. Where the eigenvalues of D are evenly dense near zero, |x| / |b|
    grows as shift^(−3/4). It is no bound, so the solver checks the residual afterwards.
    """
    return 1.5e-7 * (1 + shift**-0.75)


def eigenvalue_rounding(shift: Shift) -> Shift:
    """A bound on the relative change of any eigenvalue of K + shift, when the links are rounded.

    A singular value σ of D changes by at most ‖δD‖ ≤ 2e-7, and 2σ / (σ² + shift) ≤ 1 / √shift.
    """
    return 2e-7 * shift**-0.5
