"""The parameters of a run: the tables and keys of the run file. Nothing here is collective."""

from prhmc.parameters.quarks import FactorTable, QuarkTable, Species
from prhmc.parameters.run import RunTable
from prhmc.parameters.schema import REPEATED, Parameters
from prhmc.parameters.tables import ACTION_KEYS, flux_cautions

__all__ = [
    "ACTION_KEYS",
    "REPEATED",
    "FactorTable",
    "Parameters",
    "QuarkTable",
    "RunTable",
    "Species",
    "flux_cautions",
]
