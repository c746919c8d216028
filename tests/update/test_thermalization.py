import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.update.observer import Observer
from tests import oracles
from tests.support import gauge_field, make_chain

IDLE = {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0}
ACTIONS = {
    "quenched": {"gauge": {"beta": 30}},
    "one-link": {"quarks": [{"mass": 0.02, "flavors": 4}]},
    "stout": {"quarks": [{"mass": 0.02, "flavors": 4}], "fermions": {"action": "stout"}},
    "hisq": {
        "gauge": {"action": "symanzik", "beta": 5.8, "u0": 0.85},
        "quarks": [{"mass": 0.02, "flavors": 4}],
        "fermions": {"action": "hisq"},
    },
}


@pytest.mark.parametrize("start", ["hot", "cold"])
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.sampled
def test_no_trajectory_that_blows_up_is_kept(make_lattice, action, start):
    lattice = make_lattice((4, 4, 2, 4))
    links = GaugeField.hot(lattice, Rng(1, 0)) if start == "hot" else GaugeField.cold(lattice)
    tables = ACTIONS[action] | {"md": {"steps": 2, "length": 3, "gauge_steps": 1}, "measure": IDLE}
    assert abs(make_chain(links, **tables).step()["delta_h"]) > 50

    chain = make_chain(links, **tables, run={"thermalization": 6})
    rows = [chain.step() for _ in range(3)]
    assert all(row["accepted"] and abs(row["delta_h"]) <= 10 for row in rows)
    assert chain.links.distance_to(links) > 0.01


@pytest.mark.mpi
def test_an_action_that_no_step_can_follow_is_an_error_and_loses_nothing(lattice):
    class Cliff:
        def refresh(self, links, rng):
            self.start = links

        def value(self, links):
            return 0.0 if links is self.start else 1e4

        def push(self, momenta, step, links):
            pass

    links = GaugeField.cold(lattice)
    chain = make_chain(links, md={"steps": 1}, run={"thermalization": "auto"})
    chain.add_term(Cliff())
    with pytest.raises(RunError, match="no step size will work"):
        chain.step()
    assert (chain.trajectory, chain.links) == (0, links)


@pytest.mark.mpi
@pytest.mark.parametrize("integrator", ["leapfrog", "omelyan", "force-gradient", "omelyan4"])
@pytest.mark.sampled
def test_an_observer_sees_the_end_of_a_shorter_trajectory_and_changes_nothing(lattice, integrator):
    class Keeper(Observer):
        def wants(self, step):
            return step == 2

        def see(self, step, state):
            self.links, self.momenta = state.links.copy(), state.momenta.copy()

    links, keeper = gauge_field(lattice, oracles.random_links(lattice.size, 1)), Keeper()
    quarks = [{"mass": 0.8, "flavors": 4, "preconditioning": [1.5], "levels": [0, 1]}]

    def evolve(steps, *observer):
        md = {"integrator": integrator, "steps": steps, "length": steps / 8, "gauge_steps": 1}
        update = make_chain(links, quarks=quarks, md=md).update
        return update.integrator.evolve(update.hamiltonian.refresh(links, Rng(1, 1)), *observer)

    short = evolve(2)
    assert np.array_equal(evolve(3, keeper).momenta, evolve(3).momenta)
    assert keeper.links.distance_to(short.links) < 1e-12
    assert np.abs(keeper.momenta - short.momenta).max() < 1e-6
