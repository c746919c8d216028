"""Products of links along paths. A step is a direction and a sign."""

from functools import cache
from itertools import combinations, permutations, product
from typing import TypeAlias

from prhmc.paths.tape import DIRECTIONS, ONE, Matrices, Matrix, step, total

Step: TypeAlias = tuple[int, int]
SIGNS = 1, -1


def others(*directions: int) -> list[int]:
    return [nu for nu in DIRECTIONS if nu not in directions]


def walk(u: Matrices, *steps: Step) -> Matrix:
    """The product of the links from x along these steps."""
    if not steps:
        return ONE
    (mu, sign), *rest = steps
    link = u[mu] if sign > 0 else u[mu].at(step(mu, -1)).dagger()
    return link @ walk(u, *rest).at(step(mu, sign))


def staples(u: Matrices, middle: Matrix, mu: int, nu: int) -> Matrix:
    """Both ways from x to x + μ that go out along ν, across on `middle`, and back."""
    return total(
        walk(u, (nu, sign)) @ middle.at(step(nu, sign)) @ walk(u, (nu, sign)).at(step(mu)).dagger()
        for sign in SIGNS
    )


def loop(u: Matrices, *half: Step) -> Matrix:
    """The loop that takes these steps, and then each of them backwards in the same order."""
    return walk(u, *half, *((mu, -sign) for mu, sign in half))


def plaquettes(u: Matrices) -> Matrix:
    """The sum of a site's 6."""
    return total(loop(u, (mu, 1), (nu, 1)) for mu, nu in combinations(DIRECTIONS, 2))


def rectangles(u: Matrices) -> Matrix:
    """The sum of a site's 12."""
    return total(loop(u, (mu, 1), (mu, 1), (nu, 1)) for mu, nu in permutations(DIRECTIONS, 2))


def parallelograms(u: Matrices) -> Matrix:
    """The sum of a site's 16: four in each cube."""
    return total(
        loop(u, (mu, 1), (nu, a), (rho, b))
        for (mu, nu, rho), a, b in product(combinations(DIRECTIONS, 3), SIGNS, SIGNS)
    )


def loops_by_corners(u: Matrices, rectangle: float, parallelogram: float) -> Matrix:
    """A matrix whose trace, summed over x, is that of the plaquettes and these weights of the rest.

    A loop of six links is a triangle of paths of two, each between two neighbours of x. All loops
    share those paths, which halves the products in a force. But that then takes two sweeps.
    """

    @cache
    def between(a: Step, b: Step) -> Matrix:
        """From x + a to x + b: straight through x, or else round the far corner."""
        if b < a:
            return between(b, a).dagger()
        return walk(u, b, (a[0], -a[1])).at(step(*a)).kept()

    def triangle(a: Step, b: Step, c: Step) -> Matrix:
        return between(a, b) @ between(b, c) @ between(c, a)

    squares = total(
        between((mu, 1), (nu, 1)) @ walk(u, (nu, 1)).dagger() @ walk(u, (mu, 1))
        for mu, nu in combinations(DIRECTIONS, 2)
    )
    flat = total(triangle((mu, 1), (nu, 1), (mu, -1)) for mu, nu in permutations(DIRECTIONS, 2))
    twisted = total(
        triangle((mu, 1), (nu, a), (rho, b))
        for (mu, nu, rho), a, b in product(combinations(DIRECTIONS, 3), SIGNS, SIGNS)
    )
    return squares + rectangle * flat + parallelogram * twisted


def clover(u: Matrices, mu: int, nu: int) -> Matrix:
    """The field strength G_μν, anti-Hermitian, from the four plaquettes round a site."""
    corners = [((mu, s), (nu, s)) for s in SIGNS] + [((nu, s), (mu, -s)) for s in SIGNS]
    return (0.25 * total(loop(u, *corner) for corner in corners)).traceless()
