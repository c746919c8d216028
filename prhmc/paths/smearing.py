"""Smeared links, without staggered phases."""

from itertools import permutations

from prhmc.paths.tape import DIRECTIONS, Matrices, Matrix, total
from prhmc.paths.walks import others, staples


def stout(u: Matrices, rho: float) -> list[Matrix]:
    """exp(TA(ρ Σ U†)) U, with the sum Σ of the six staples (hep-lat/0311018)."""
    sums = [total(staples(u, u[mu], mu, nu) for nu in others(mu)).kept() for mu in DIRECTIONS]
    return [(rho * s @ link.dagger()).exponential() @ link for s, link in zip(sums, u, strict=True)]


def fat(u: Matrices, c1: float, c3: float, c5: float, c7: float, lepage: float) -> list[Matrix]:
    """The link, its staples with one, two and three side directions, and the Lepage paths.

    Each longer staple is a staple of a shorter one, so Horner's rule needs only twelve pairs. A
    staple taken twice along one direction gives the Lepage paths, and twice the link if u is
    unitary.
    """

    def link(mu: int) -> Matrix:
        short = {nu: staples(u, u[mu], mu, nu).kept() for nu in others(mu)}
        result = (c1 - 6 * lepage) * u[mu]
        for outer in others(mu):
            middle = c3 * u[mu] + lepage * short[outer]
            for second, third in permutations(others(mu, outer)):
                middle += c5 * short[second] + c7 * staples(u, short[third], mu, second)
            result += staples(u, middle.kept(), mu, outer)
        return result

    return [link(mu) for mu in DIRECTIONS]
