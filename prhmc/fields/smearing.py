"""Smoothing the spatial links, all at once, with their four spatial staples."""

from functools import cache

import numpy as np

from prhmc.fields.gauge import GaugeField
from prhmc.fields.programs import compute
from prhmc.kernels.jit import Complexes, Field
from prhmc.kernels.projection import nearest_in_su3
from prhmc.paths.tape import Formula, Matrices, Matrix, total
from prhmc.paths.walks import others, staples

_SPACE, _TIME = range(3), 3


def smear_spatial_links(links: GaugeField, method: str, steps: int, weight: float) -> GaugeField:
    """`method` is "ape", "stout" or "none". Collective."""
    for _ in range(0 if method == "none" else steps):
        found = _matrices(compute(links.lattice, _formula(method, weight), links.bundle()))
        if method == "ape":
            nearest_in_su3(found[:3].reshape(-1, 3, 3), found[4:].reshape(-1, 3, 3))
        links = GaugeField.from_rows(links.lattice, found[:4].swapaxes(0, 1))
        del found
    return links


@cache
def _formula(method: str, weight: float) -> Formula:
    def beside(u: Matrices, mu: int) -> Matrix:
        return weight * total(staples(u, u[mu], mu, nu) for nu in others(mu, _TIME))

    def stout(u: Matrices) -> Matrices:
        """U ← exp(TA(ρ Σ U†)) U."""
        turns = [(beside(u, mu).kept() @ u[mu].dagger()).exponential() for mu in _SPACE]
        return [*(turns[mu] @ u[mu] for mu in _SPACE), u[_TIME]]

    def ape(u: Matrices) -> Matrices:
        """The nearest matrices in U(3) to U + wΣ, the time link, and those sums themselves."""
        sums = [(u[mu] + beside(u, mu)).kept() for mu in _SPACE]
        return [*(each.unitary() for each in sums), u[_TIME], *sums]

    return ape if method == "ape" else stout


def _matrices(bundle: Field) -> Complexes:
    """With the axes (matrix, site, row, column)."""
    reals = bundle.reshape(len(bundle), -1, 18, 16).transpose(1, 0, 3, 2)
    return np.ascontiguousarray(reals).view(np.complex128).reshape(len(reals), -1, 3, 3)
