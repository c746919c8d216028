from collections import Counter

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.update.hamiltonian import State
from prhmc.update.integrator import SCHEMES
from prhmc.update.observer import Observer
from tests import oracles
from tests.support import gauge_field, make_chain

QUARKS = [{"mass": 0.3, "flavors": 2, "degree": 2}]
SPLIT = [{"mass": 0.3, "flavors": 2, "degree": 2, "preconditioning": [1], "levels": [0, 1]}]
TIGHT = {"force_tolerance": 1e-13, "action_tolerance": 1e-13}


def prepare(lattice, quarks=QUARKS, **md):
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    rhmc = make_chain(links, quarks=quarks, md=md, solver=TIGHT).update
    return rhmc, rhmc.hamiltonian.refresh(links, Rng(1, 1))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("integrator", "quarks"),
    [
        ("leapfrog", QUARKS),
        ("omelyan", QUARKS),
        ("omelyan4", QUARKS),
        ("force-gradient", SPLIT),
        ("processed-leapfrog", SPLIT),
        ("leapfrog", [{"mass": 0.1, "flavors": 2, "force": "polynomial", "degree": 128}]),
    ],
)
@pytest.mark.sampled
def test_a_trajectory_reverses(lattice, integrator, quarks):
    rhmc, start = prepare(lattice, quarks, integrator=integrator, steps=5)
    end = rhmc.integrator.evolve(start)
    back = rhmc.integrator.evolve(State(end.links, -end.momenta))
    assert np.abs(end.links.rows() - start.links.rows()).max() > 0.5
    assert np.abs(back.links.rows() - start.links.rows()).max() < 1e-10
    assert np.abs(back.momenta + start.momenta).max() < 1e-10


def delta_h(lattice, quarks=QUARKS, **md):
    rhmc, start = prepare(lattice, quarks, **md)
    return rhmc.hamiltonian.energy(rhmc.integrator.evolve(start)) - rhmc.hamiltonian.energy(start)


@pytest.mark.parametrize("quarks", [[], QUARKS])
@pytest.mark.parametrize("integrator", ["leapfrog", "omelyan"])
@pytest.mark.sampled
def test_delta_h_falls_as_the_square_of_the_step(lattice, integrator, quarks):
    errors = [delta_h(lattice, quarks, integrator=integrator, steps=n) for n in (16, 32, 64)]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.03)


@pytest.mark.parametrize("quarks", [[], QUARKS, SPLIT])
@pytest.mark.parametrize("integrator", ["omelyan4", "force-gradient"])
@pytest.mark.sampled
def test_delta_h_falls_as_the_fourth_power_of_the_step(lattice, integrator, quarks):
    md = {"integrator": integrator, "gauge_steps": 1, "length": 0.3}
    errors = [delta_h(lattice, quarks, steps=n, **md) for n in (8, 16)]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


def test_each_factor_is_pushed_on_its_own_time_scale(lattice):
    quarks = [QUARKS[0] | {"preconditioning": [0.6, 1], "levels": [0, 2, 1]}, QUARKS[0]]
    rhmc, start = prepare(lattice, quarks, steps=2, inner_steps=[3, 1], gauge_steps=1)
    counts = Counter()
    for index, field in enumerate(rhmc.hamiltonian.terms["quarks"].fields):

        def counted(*arguments, index=index, derivative=field.force.derivative):
            counts[index] += 1
            return derivative(*arguments)

        field.force.derivative = counted
    rhmc.integrator.evolve(start)
    assert counts == {0: 5, 3: 5, 2: 4 * 6 + 1, 1: 24 * 2 + 1}


def test_omelyan_beats_leapfrog_at_equal_cost(lattice):
    leapfrog = delta_h(lattice, integrator="leapfrog", steps=20)
    assert abs(delta_h(lattice, integrator="omelyan", steps=10, gauge_steps=1)) < abs(leapfrog)


@pytest.mark.parametrize(
    ("integrator", "kicks"),
    [("leapfrog", 4), ("processed-leapfrog", 4), ("omelyan", 7), ("omelyan4", 16)],
)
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
    start = chain.update.hamiltonian.refresh(links, Rng(1, 1))
    chain.add_term(clock)
    chain.update.integrator.evolve(start)
    assert len(clock.steps) == kicks
    assert sum(clock.steps) == pytest.approx(0.7)


@pytest.mark.parametrize("integrator", ["omelyan", "force-gradient", "processed-leapfrog"])
def test_an_observer_is_asked_about_each_step_as_its_work_is_done(make_lattice, integrator):
    """`prhmc plan` times the steps by that, and a run reports its progress."""

    class Tally(Observer):
        forces, asked = 0, ()

        def push(self, momenta, step, links):
            self.forces += 1

        def wants(self, step):
            self.asked += (self.forces,)

    links = GaugeField.cold(make_lattice((2, 2, 2, 2)))
    chain, tally = make_chain(links, md={"integrator": integrator, "steps": 4}), Tally()
    start = chain.update.hamiltonian.refresh(links, Rng(1, 1))
    chain.add_term(tally)
    chain.update.integrator.evolve(start, tally)
    each = SCHEMES[integrator].forces
    assert tally.asked == (0, each, 2 * each, 3 * each, 4 * each + 1)
