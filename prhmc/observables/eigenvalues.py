"""The ends of the spectrum of M, for the lightest quark."""

from prhmc.keytypes import Real
from prhmc.observables.measurement import Measurement, Released, setting


class Eigenvalues(Measurement):
    """The ends of the spectrum of M, for the lightest quark"""

    kind = "eigenvalues"
    arrays = "lambda_min", "lambda_max"
    harmless = ("tolerance",)
    needs_quarks = unasked = True
    released = Released(every=10, columns={name: name for name in arrays}, prefix="eigenvalue")
    option_defaults = {"tolerance": 1e-7}

    tolerance: Real = setting(1e-4, "The relative accuracy of the eigenvalues", ge=1e-10, lt=1)
