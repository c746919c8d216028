"""The heatbath and overrelaxation, against closed forms and against the force of HMC."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.actions.defect import Defect
from prhmc.actions.gauge import RECTANGLES, GaugeAction
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.measure.polyakov import polyakov_loop
from prhmc.paths.walks import loop
from prhmc.update.heatbath import Heatbath
from tests.support import gather

ACTIONS = {
    "wilson": GaugeAction(5.0),
    "symanzik": GaugeAction.one_loop(7.0, 0.7, 0),
    "iwasaki": GaugeAction(7.0, RECTANGLES["iwasaki"]),
    "dbw2": GaugeAction(7.0, RECTANGLES["dbw2"]),
}


def chain(update, links, count):
    for number in range(count):
        links = update.step(links, Rng(1, number)).links
        yield links


def whole(links):
    return gather(links.lattice, links.rows())


def assert_mean(samples, expected, error):
    """`error` is the most that the test may have, so that it stays sharp."""
    bins = np.reshape(samples, (10, -1)).mean(axis=1)
    found = bins.std(ddof=1) / np.sqrt(len(bins))
    assert found < error
    assert abs(bins.mean() - expected) < 4 * found


@pytest.mark.mpi
@pytest.mark.sampled
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "size", "defect"),
    [
        ("dbw2", (4, 4, 6, 4), Defect((2, 3, 2), 0.4)),
        ("dbw2", (4, 4, 4, 4), Defect((3, 3, 3), 0.0)),
        ("wilson", (2, 4, 6, 4), None),
        ("wilson", (4, 4, 4, 2), Defect((4, 4, 4), 0.0)),
        ("iwasaki", (6, 4, 4, 10), None),
        ("symanzik", (4, 6, 4, 8), None),
    ],
)
def test_overrelaxation_keeps_the_action_plus_the_reserves(make_lattice, name, size, defect):
    update = Heatbath(replace(ACTIONS[name], defect=defect), 1)
    (links,) = chain(update, GaugeField.cold(make_lattice(size)), 1)
    assert links.distance_from_su3() < 1e-14
    assert abs(update.energy_error(links, Rng(2, 0))) < 1e-14 * update.action.value(links)


def test_overrelaxation_moves_nearly_every_link_far(make_lattice):
    *_, links = chain(Heatbath(GaugeAction(6.0), 1), GaugeField.cold(make_lattice((4,) * 4)), 5)
    without, with_it = (Heatbath(GaugeAction(6.0), n).step(links, Rng(2, 0)).links for n in (0, 1))
    moved = np.linalg.norm(whole(with_it) - whole(without), axis=(-1, -2))
    assert np.mean(moved > 0.1) > 0.97


@pytest.mark.mpi
@pytest.mark.sampled
@pytest.mark.thorough
@pytest.mark.parametrize("name", ["wilson", "symanzik"])
def test_the_bits_do_not_depend_on_the_layout(make_lattice, name):
    size, ranks = (4, 4, 4, 12), MPI.COMM_WORLD.size
    update = Heatbath(replace(ACTIONS[name], defect=Defect((3, 3, 3), 0.5)), 1)
    grids = {2: [(2, 1, 1, 1), (1, 1, 1, 2)], 4: [(2, 2, 1, 1), (1, 1, 2, 2)]}.get(ranks, [None])
    lattices = [make_lattice(size, MPI.COMM_SELF), *(make_lattice(size, grid=g) for g in grids)]
    ends = ([*chain(update, GaugeField.hot(each, Rng(1, 0)), 2)][-1] for each in lattices)
    assert len({whole(links).tobytes() for links in ends}) == 1


def two_planes(u):
    return [loop(u, (0, 1), (1, 1)) + loop(u, (2, 1), (3, 1))]


class TwoPlanes(GaugeAction):
    """Two theories in two dimensions, in which each plaquette is on its own."""

    loops = staticmethod(two_planes)


def one_plaquette(beta):
    """⟨Re tr U / 3⟩ with the weight exp(β Re tr U / 3), by Weyl's formula."""
    a, b = np.meshgrid(*[np.linspace(0, 2 * np.pi, 64, endpoint=False)] * 2)
    trace = (np.cos(a) + np.cos(b) + np.cos(a + b)) / 3
    haar = (np.sin((a - b) / 2) * np.sin(a + b / 2) * np.sin(b + a / 2)) ** 2
    return np.average(trace, weights=haar * np.exp(beta * trace))


@pytest.mark.sampled
@pytest.mark.thorough
@pytest.mark.parametrize(("beta", "sweeps"), [(1.5, 0), (0.0, 1), (9.0, 0), (4.0, 3)])
def test_plaquettes_in_two_dimensions_are_one_integral(make_lattice, beta, sweeps):
    lattice, action = make_lattice((6, 6, 6, 6)), TwoPlanes(1.0)
    fields = chain(Heatbath(TwoPlanes(beta), sweeps), GaugeField.cold(lattice), 90)
    plaquettes = [3 - action.value(links) / (2 * lattice.volume) for links in fields]
    assert_mean(plaquettes[10:], one_plaquette(beta), 1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ACTIONS)
def test_the_square_of_the_force_is_the_curvature_of_the_action(make_lattice, name):
    """Both have one mean if the weight is exp(−S). A loop has a curvature of 4/3 for each link."""
    lattice, action = make_lattice((4, 4, 4, 4)), ACTIONS[name]
    links_in_loops = GaugeAction(action.beta, 1.5 * action.rectangle, 1.5 * action.parallelogram)
    on_unit_links = action.beta * lattice.volume * (6 + 18 * action.rectangle)
    on_unit_links += action.beta * lattice.volume * 24 * action.parallelogram
    ratios = []
    for links in chain(Heatbath(action, 1), GaugeField.cold(lattice), 220):
        force = storage.zeros(*links.data.shape[:-1])
        action.push(force, 1.0, links)
        curvature = 16 / 3 * (on_unit_links - links_in_loops.value(links))
        ratios.append((np.sum(force**2) / 2, curvature))
    squares, curvatures = np.transpose(ratios[20:])
    assert_mean((squares - curvatures) / curvatures.mean(), 0, 4e-3)


@pytest.mark.mpi
def test_a_deconfined_chain_visits_the_three_centre_sectors(make_lattice):
    links = GaugeField.cold(make_lattice((4, 4, 4, 2)))
    loops = [polyakov_loop(each) for each in chain(Heatbath(GaugeAction(30.0), 0), links, 12)]
    assert min(map(abs, loops)) > 0.5  # So it cannot have tunnelled.
    assert {round(np.angle(loop) * 1.5 / np.pi) for loop in loops} == {-1, 0, 1}


def test_a_loop_may_not_meet_a_link_twice(lattice):
    with pytest.raises(InputError, match="meets one link twice"):
        Heatbath(ACTIONS["dbw2"], 0).step(GaugeField.cold(lattice), Rng(1, 0))
