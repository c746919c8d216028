"""The staggered quark actions.

Each is a function in `QUARK_ACTIONS`. Its parameters are its keys in the run file, with their
limits and defaults. The run file's table, the operator and the force are all derived from it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, NamedTuple

from pydantic import Field

from prhmc.paths import smearing
from prhmc.paths.tape import DIRECTIONS, Formula, Matrices
from prhmc.paths.walks import walk


class Variant(NamedTuple):
    """What tells the operators of one action apart. Only quarks of one variant share K."""

    naik: float = 0.0  # ε
    imaginary_mu: float = 0.0  # θ
    flux: int = 0  # 3 q N_b: the quanta of the magnetic field, as the quark feels them

    @property
    def has_phases(self) -> bool:
        return bool(self.imaginary_mu or self.flux)


@dataclass(frozen=True)
class Staggered:
    """Which matrices the hops of D carry."""

    # Stages, each applied to the result of the last. A force keeps only their results.
    smearing: tuple[Formula, ...] = ()
    lengths: tuple[int, ...] = (1,)  # of the hops
    special_unitary: bool = True  # whether their matrices are in SU(3), before any phases
    # A bound on K = −D² on any field, given ε. ‖D‖ is at most 4 × the sum of its paths' weights.
    largest_k: Callable[[float], float] = lambda _: 16.0
    # If there is a Naik correction ε: from the smeared matrices and ε, four for each length.
    with_naik: Callable[[Matrices, float], Matrices] | None = None


@cache
def one_link() -> Staggered:
    return Staggered()


@cache
def stout(
    stout_steps: Annotated[int, Field(ge=1, le=32, description="The smearing steps")] = 2,
    stout_rho: Annotated[float, Field(gt=0, le=1, description="The weight of a staple")] = 0.15,
) -> Staggered:
    return Staggered((partial(smearing.stout, rho=stout_rho),) * stout_steps)


@cache
def hisq() -> Staggered:
    """Highly improved staggered quarks (hep-lat/0610092)."""

    def first(u: Matrices) -> Matrices:
        return smearing.fat(u, 1 / 8, 1 / 16, 1 / 64, 1 / 384, 0)

    def project(v: Matrices) -> Matrices:
        return [link.unitary() for link in v]

    def second(w: Matrices) -> Matrices:
        long = [walk(w, *[(mu, 1)] * 3) for mu in DIRECTIONS]
        return [*smearing.fat(w, 1, 1 / 16, 1 / 64, 1 / 384, -1 / 8), *long, *w]

    def with_naik(smeared: Matrices, naik: float) -> Matrices:
        x, long, w = smeared[:4], smeared[4:8], smeared[8:]
        short = [x[mu] + naik / 8 * w[mu] for mu in DIRECTIONS]
        return [*short, *(-(1 + naik) / 24 * link for link in long)]

    def largest_k(naik: float) -> float:
        staples = 6 / 16 + 24 / 64 + 48 / 384 + 6 / 8
        return float(math.ceil(16 * (1 + naik / 8 + staples + (1 + naik) / 24) ** 2))

    return Staggered((first, project, second), (1, 3), False, largest_k, with_naik)


QUARK_ACTIONS: dict[str, Callable[..., Staggered]] = {
    "one-link": one_link,
    "stout": stout,
    "hisq": hisq,
}
