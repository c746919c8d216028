"""Smeared links, without staggered phases. Collective."""

from itertools import permutations

from prhmc.kernels.paths import Pick
from prhmc.paths.tape import Matrices

TURNS = 1, 2, 3  # the directions other than μ


def stout(u: Matrices, rho: float) -> Matrices:
    """exp(TA(ρ Σ U†)) U, with the sum Σ of the six staples (hep-lat/0311018)."""
    staples = u.zeros()
    for turn in TURNS:
        staples.add_staples(rho, u, u, turn)
    rotation = u.zeros().add_product(1.0, staples, Pick(), u, Pick(dagger=1)).exponential()
    return u.zeros().add_product(1.0, rotation, Pick(), u, Pick())


def fat(u: Matrices, c1: float, c3: float, c5: float, c7: float, lepage: float) -> Matrices:
    """The link, its staples with one, two and three side directions, and the Lepage paths.

    Each longer staple is a staple of a shorter one, so Horner's rule needs only twelve. A staple
    taken twice along one direction gives the Lepage paths, and twice the link if u is unitary.
    """
    staples = {turn: u.zeros().add_staples(1.0, u, u, turn) for turn in TURNS}
    result = u.zeros().add(c1 - 6 * lepage, u)
    for outer in TURNS:
        middle = u.zeros().add(c3, u).add(lepage, staples[outer])
        for second, third in permutations(turn for turn in TURNS if turn != outer):
            middle.add(c5, staples[second]).add_staples(c7, staples[third], u, second)
        result.add_staples(1.0, middle, u, outer)
    return result
