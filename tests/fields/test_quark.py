import numpy as np
import pytest

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.domain.sites import EVEN, ODD
from prhmc.fields.quark import QuarkSpace, stack

pytestmark = pytest.mark.mpi

RNG = Rng(1, 1)


@pytest.fixture(params=[(1, [EVEN]), (2, [ODD]), (4, [EVEN, ODD])], ids=str)
def space(lattice, request):
    return QuarkSpace(lattice, *request.param)


def entries(space, field):
    return np.vstack(space.lattice.comm.allgather(storage.to_rows(field, space.components)))


def test_the_inner_products_are_numpys(space):
    x, y = (space.gaussian(RNG.sub(n)) for n in range(2))
    expected = np.vdot(entries(space, x), entries(space, y))
    assert space.inner(x, y) == pytest.approx(expected, abs=1e-12)
    assert space.dot(x, y) == pytest.approx(expected.real, abs=1e-12)


@pytest.mark.parametrize("kind", ["gaussian", "z4_noise"])
def test_noise_has_unit_variance_and_independent_components(space, kind):
    rows = entries(space, getattr(space, kind)(RNG))
    assert rows.size == space.dimension == len(space.parities) * 96 * 3 * space.spins
    assert len(np.unique(rows, axis=0)) > min(40, len(rows) / 2)
    covariance = rows.conj().T @ rows / len(rows)
    assert np.abs(covariance - np.eye(space.components)).max() < 4 / np.sqrt(len(rows))


def test_each_half_of_a_field_on_both_parities_is_a_field_on_one(lattice):
    both = QuarkSpace(lattice, 4, [EVEN, ODD]).gaussian(RNG)
    for parity, half in enumerate(np.split(both, 2)):
        assert np.array_equal(half, QuarkSpace(lattice, 4, [parity]).gaussian(RNG))


def test_a_stack_counts_vectors_and_not_spins(space):
    vectors = [space.gaussian(RNG.sub(n)) for n in range(3)]
    field = stack(vectors)
    assert space.count(field) == 3
    assert np.array_equal(space.unstack(field), vectors)
    assert np.array_equal(space.vectors_of(field, 1, 3), stack(vectors[1:]))
