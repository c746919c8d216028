"""Lanczos's recurrence, which projects K on a Krylov space. Every solver here is built on it.

    β_(k+1) v_(k+1) = K v_k − α_k v_k − β_k v_(k−1)

The vectors are stored before they are normalised, as u_k = β_k v_k. Then β_k = |u_k| and
α_k = |D u_k|² / β_k² come from one global sum, and a step is two Dslashes and no other sweep.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from prhmc.domain import storage
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.sums import TALLIES, add_over_ranks, new_tallies
from prhmc.kernels.algebra import tally_dot
from prhmc.kernels.exact import read_tally
from prhmc.kernels.jit import (
    ANY_FIELD,
    ANY_FIELDS,
    INT,
    INTEGERS,
    REAL,
    REALS,
    Either,
    Field,
    Integers,
    Reals,
    inline,
    kernel,
)
from prhmc.operators.dirac import HOPS, Dirac, Hops, apply_hops
from prhmc.solvers.tridiagonal import Tridiagonal

# The lowest eigenvalues of a large lattice are dense, and take far longer than a solve.
MAX_STEPS = 1_000_000


class Krylov(NamedTuple):
    """The latest basis vectors, and the coefficients. All indices wrap round."""

    hops: Hops
    basis: Field
    hopped: Field  # D u of the latest
    alphas: Reals
    betas: Reals
    tallies: Integers
    mailbox: Integers

    def projection(self, steps: int) -> Tridiagonal:
        """K in the first vectors of the basis."""
        return Tridiagonal(self.alphas[:steps], self.betas[1:steps])


KRYLOV = Either(
    *(
        types.NamedTuple((*fields, REALS, REALS, TALLIES, INTEGERS), Krylov)
        for fields in zip(HOPS, ANY_FIELDS, ANY_FIELD, strict=True)
    )
)


def krylov_space(dirac: Dirac, source: Field, vectors: int, steps: int) -> Krylov:
    """The space of a source, with room for these numbers of basis vectors and coefficients."""
    fields = storage.empty(vectors + 1, *source.shape[:2], dtype=dirac.packed.dtype)
    fields[0] = source
    alphas, betas = np.empty(steps + 1), np.empty(steps + 1)
    sums = new_tallies(2), dirac.space.lattice.sum_mailbox
    return Krylov(dirac.hops(fields[0]), fields[:-1], fields[-1], alphas, betas, *sums)


def new_eliminations(count: int) -> Reals:
    """For each shift, the last pivot and the signed relative residual, before the first step."""
    return np.array([[math.inf, 1.0]] * count)


@inline
def eliminate(krylov: Krylov, k: int, shift: float, state: Reals) -> None:
    """Take Gauss's elimination of the projected K + shift through row k. That is CG."""
    room = len(krylov.alphas)
    state[0] = krylov.alphas[k % room] + shift - krylov.betas[k % room] ** 2 / state[0]
    state[1] *= -krylov.betas[(k + 1) % room] / state[0]


@kernel(KRYLOV, INT, INT, REAL, REALS, REAL)
def extend(krylov: Krylov, first: int, last: int, shift: float, state: Reals, goal: float) -> int:
    """Go from `first` steps to `last`, and return how many there then are. Collective.

    It ends early if CG on K + shift, whose `state` it keeps, has a residual within the goal.
    """
    hops, basis, hopped, alphas, betas, tallies, mailbox = krylov
    ring, room = len(basis), len(alphas)
    for k in range(first if first else -1, last):  # Step −1 only looks at the source.
        new = basis[(k + 1) % ring]
        if k < 0:
            tally_dot(tallies[0], new, new)
        else:
            beta, u, before = betas[k % room], basis[k % ring], basis[max(k - 1, 0) % ring]
            factors = (
                -1 / beta,
                -alphas[k % room] / beta,
                -beta / betas[(k - 1) % room] if k else 0.0,
            )
            apply_hops(hops, EVEN, tallies[0], new, factors, hopped, u, before)
        apply_hops(hops, ODD, tallies[1], hopped, (1.0, 0.0, 0.0), new, new, new)
        add_over_ranks(hops.stencil.wire, mailbox, tallies)
        norm = read_tally(tallies[2])
        alphas[(k + 1) % room], betas[(k + 1) % room] = (
            read_tally(tallies[3]) / norm,
            math.sqrt(norm),
        )
        if k >= 0:
            eliminate(krylov, k, shift, state)
        elif norm == 0:
            state[1] = 0.0
        if not abs(state[1]) > goal:
            return k + 1
    return last
