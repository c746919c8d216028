import numpy as np
import pytest

from prhmc.domain.streams import Streams
from prhmc.update.hamiltonian import State
from tests import oracles
from tests.support import gauge_field, make_chain

QUARKS = [{"mass": 0.3, "flavors": 2, "degree": 2}]
TIGHT = {"force_tolerance": 1e-13, "action_tolerance": 1e-13}


def prepare(lattice, quarks=QUARKS, **md):
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    rhmc = make_chain(links, quarks=quarks, md=md, solver=TIGHT).update
    return rhmc, rhmc.hamiltonian.refresh(links, Streams(1, 1))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("integrator", "quarks"),
    [
        ("leapfrog", QUARKS),
        ("omelyan", QUARKS),
        ("leapfrog", [{"mass": 0.1, "flavors": 2, "force": "polynomial", "degree": 128}]),
    ],
)
def test_a_trajectory_reverses(lattice, integrator, quarks):
    rhmc, start = prepare(lattice, quarks, integrator=integrator, steps=5)
    end = rhmc.integrator.evolve(start)
    back = rhmc.integrator.evolve(State(end.links, -end.momenta))
    assert np.abs(end.links.local - start.links.local).max() > 0.5
    assert np.abs(back.links.local - start.links.local).max() < 1e-10
    assert np.abs(back.momenta + start.momenta).max() < 1e-10


def delta_h(lattice, quarks=QUARKS, **md):
    rhmc, start = prepare(lattice, quarks, **md)
    return rhmc.hamiltonian.energy(rhmc.integrator.evolve(start)) - rhmc.hamiltonian.energy(start)


@pytest.mark.parametrize("quarks", [[], QUARKS])
@pytest.mark.parametrize("integrator", ["leapfrog", "omelyan"])
def test_delta_h_falls_as_the_square_of_the_step(lattice, integrator, quarks):
    errors = [delta_h(lattice, quarks, integrator=integrator, steps=n) for n in (16, 32, 64)]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.03)


def test_omelyan_beats_leapfrog_at_equal_cost(lattice):
    leapfrog = delta_h(lattice, integrator="leapfrog", steps=20)
    assert abs(delta_h(lattice, integrator="omelyan", steps=10, gauge_steps=1)) < abs(leapfrog)


@pytest.mark.parametrize(("integrator", "kicks"), [("leapfrog", 4), ("omelyan", 7)])
def test_each_force_is_computed_once_between_drifts(lattice, integrator, kicks):
    class Clock:
        steps = ()

        def push(self, momenta, step, links):
            self.steps += (step,)

    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    chain, clock = (
        make_chain(links, md={"integrator": integrator, "steps": 3, "length": 0.7}),
        Clock(),
    )
    start = chain.update.hamiltonian.refresh(links, Streams(1, 1))
    chain.add_term(clock)
    chain.update.integrator.evolve(start)
    assert len(clock.steps) == kicks
    assert sum(clock.steps) == pytest.approx(0.7)
