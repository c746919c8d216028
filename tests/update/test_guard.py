import json
import re

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.update.guard import SpectrumGuard
from tests import oracles
from tests.support import gauge_field, make_chain

pytestmark = pytest.mark.mpi


def chain_with(lattice, spectrum, method="noisy", thermalization=0, **quark):
    return make_chain(
        gauge_field(lattice, oracles.random_links(lattice.size, 1)),
        quarks=[{"mass": 0.2, "flavors": 2, "spectrum": spectrum, **quark}],
        md={"steps": 2, "length": 0.1},
        accept={"method": method},
        run={"thermalization": thermalization},
    )


def warnings_of(chain):
    heard = []
    guard = SpectrumGuard(chain.quarks.fermions, chain.plans, "noisy", heard.append)
    for _ in range(2):
        guard.check(chain.links, Rng(1, 1), must_be_exact=True)
    return heard


@pytest.mark.parametrize(
    ("spectrum", "ends"), [([0.04, 4.5], [-1]), ([0.3, 7.0], [0]), ([0.3, 4.5], [0, -1])]
)
@pytest.mark.sampled
def test_a_warning_gives_the_eigenvalues_and_a_range_that_would_do(lattice, spectrum, ends):
    (warning,) = warnings_of(chain_with(lattice, spectrum))
    found = [float(x) for x in re.search("reaches (.*), outside", warning)[1].split(" and ")]
    dense = np.linalg.eigvalsh(oracles.kernel_matrix(oracles.random_links(lattice.size, 1))) + 0.04
    assert found == pytest.approx(dense[ends], rel=1e-4)
    advised = json.loads(re.search(r"Set spectrum = (\[.*\])", warning)[1])
    assert not warnings_of(chain_with(lattice, advised))


def test_a_metropolis_action_outside_its_range_stops_the_chain(lattice):
    with pytest.raises(RunError, match="Metropolis action is not accurate"):
        chain_with(lattice, [0.04, 4.5], "metropolis").step()


def test_a_series_that_would_diverge_stops_the_chain(lattice):
    with pytest.raises(RunError, match="logarithm does not converge"):
        chain_with(lattice, [0.04, 0.1], degree=1).step()


def test_thermalisation_only_warns(lattice):
    chain = chain_with(lattice, [0.04, 4.5], "metropolis", thermalization=1)
    with pytest.warns(UserWarning, match="outside its range"):
        chain.step()
    with pytest.raises(RunError):
        chain.step()


@pytest.mark.parametrize("top", [5.592, 5.616], ids=["infinite variance", "negative"])
def test_a_polynomial_stops_the_chain_even_where_delta_is_below_one(lattice, top):
    chain = chain_with(lattice, [0.0625, 5.5], mass=0.25, force="polynomial", degree=31)
    guard = SpectrumGuard(chain.quarks.fermions, chain.plans, "noisy", print)
    assert abs(chain.plans[0].factors[0].delta(top)) < 1
    assert "does not converge" in guard._harm(chain.plans[0], (0.0625, top))
