"""Measurements with exact low modes: their means, their noise, and when they have the modes."""

import json
import math
from unittest.mock import Mock

import numpy as np
import pytest
from mpi4py import MPI

import prhmc
from prhmc.campaign.memory import bytes_per_rank
from prhmc.domain import memory, storage
from prhmc.domain.rng import Rng
from prhmc.fields.quark import QuarkSpace
from prhmc.measure.agenda import agenda_on
from prhmc.measure.condensate import condensate_samples
from prhmc.measure.density import derivative_samples
from prhmc.measure.low_density import LowDensity
from prhmc.operators import low_modes
from prhmc.parameters import Species
from prhmc.parameters.survey import SurveyParameters
from prhmc.paths.quarks import Variant
from prhmc.solvers.deflation import DeflatingSolver, rough_modes
from prhmc.solvers.sketch import sketch_spectrum
from prhmc.solvers.subspace import Modes, filled
from tests import improved, oracles
from tests.support import SMALL, fermions_on, gauge_field, history_rows, make_chain, unit_vectors

RNG, SIZE = Rng(1, 1), (6, 6, 4, 4)


def measured(links, mass=0.01, **keys):
    """The arrays of each kind."""
    quarks = [{"mass": m, "flavors": 2, "imaginary_mu": 0.1} for m in (mass, 0.3)]
    measure = {"eigenvalues_every": 0, **keys}
    survey = SurveyParameters(quarks=quarks, measure=measure, solver={"action_tolerance": 1e-9})
    samples = agenda_on(links.lattice, survey).take(links, RNG).samples
    return {name: array[0] for each in samples for name, array in each.arrays.items()}


@pytest.fixture
def searches(monkeypatch):
    """It counts how often modes are found."""
    monkeypatch.setattr(low_modes, "rough_modes", spy := Mock(wraps=rough_modes))
    return spy


@pytest.mark.parametrize("vectors", ["spoilt", pytest.param("rough", marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_the_mean_over_all_noise_is_the_dense_trace_with_any_vectors(
    make_lattice, monkeypatch, vectors
):
    """A sample is quadratic in its noise. So unit vectors, times √N, have exactly the same mean."""
    lattice, variant, mass = make_lattice((4, 2, 2, 4)), Variant(-0.2, 0.2, 1), 0.2
    whole = oracles.random_links(lattice.size, 1, roughness=1)
    operators = fermions_on(lattice, "hisq").on(gauge_field(lattice, whole))
    dirac = operators.dirac(variant)
    values, basis = rough_modes(dirac, 12, 0.04, sketch_spectrum(dirac, RNG, 30, 0.01), RNG)
    if vectors == "spoilt":
        basis.vectors += 0.5 * filled(dirac.space, 12, RNG.sub("errors"), np.float32).vectors
    solver = DeflatingSolver(1e-11, 1000, modes=Modes(values, basis))
    scale = math.sqrt(dirac.space.dimension)
    groups = [[storage.copy(scale * unit) for unit in units] for units in unit_vectors(lattice)]

    def propagator(shift):
        d = improved.dense(whole, "hisq", variant.naik, variant.imaginary_mu + shift, flux=1)
        return d + mass * np.eye(len(d))

    shifts = 0.02 * np.cos(np.linspace(0, np.pi, 11))
    logs = [np.linalg.slogdet(propagator(x))[1] / lattice.volume for x in shifts]
    curve, low = (
        np.polynomial.Polynomial.fit(shifts, logs, 10),
        LowDensity(operators, variant, solver.modes, 4),
    )
    quark = Species(mass, 4, variant)
    found = np.mean([derivative_samples(operators, quark, g, solver, low) for g in groups], (0, 1))
    expected = [curve.deriv(n)(0) for n in (1, 2, 3, 4)]
    assert np.all(abs(found / expected - 1) < [1e-8, 1e-8, 1e-6, 1e-4])

    monkeypatch.setattr(QuarkSpace, "z4_noise", Mock(side_effect=[v for g in groups for v in g]))
    found = condensate_samples(dirac, [mass], dirac.space.dimension, solver, RNG)
    g = np.linalg.inv(propagator(0))
    expected = np.array([np.trace(g).real, -np.trace(g @ g).real]) / lattice.volume
    assert np.mean(found, axis=(1, 2)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_the_products_of_traces_are_unbiased_too(make_lattice):
    """Over many independent measurements of one field, each with modes of its own."""
    lattice, mass = make_lattice((4, 2, 2, 4)), 0.05
    whole = oracles.random_links(lattice.size, 1, roughness=1)
    keys = {"density_every": 1, "density_sources": 2, "condensate_sources": 2}
    keys |= {"eigenvalues_every": 0, "density_modes": 8, "condensate_modes": 8}
    survey = SurveyParameters(quarks=[{"mass": mass, "flavors": 4}], measure=keys)
    agenda, links, found = agenda_on(lattice, survey), gauge_field(lattice, whole), []
    for number in range(600):
        samples = agenda.take(links, Rng(1, number)).samples
        arrays = {name: array for each in samples for name, array in each.arrays.items()}
        found.append([arrays["pow2"].item(), arrays["d1"].prod(), arrays["d2"].prod()])
    matrices = [
        improved.dense(whole, "one-link", 0, x) + mass * np.eye(192) for x in (-1e-4, 0, 1e-4)
    ]
    logs = np.array([np.linalg.slogdet(matrix)[1] for matrix in matrices])
    traces = (
        np.trace(np.linalg.inv(matrices[1])).real,
        logs @ [-5e3, 0, 5e3],
        logs @ [1e8, -2e8, 1e8],
    )
    errors = np.std(found, axis=0) / math.sqrt(len(found))
    assert np.all(abs(np.mean(found, axis=0) - np.square(traces) / lattice.volume**2) < 3 * errors)
    assert errors[0] < 3e-3 * np.mean(found, axis=0)[0]


@pytest.mark.thorough
def test_shared_modes_lower_the_noise_and_leave_the_pion(make_lattice, searches):
    links = gauge_field(
        make_lattice((4, 4, 4, 4)), oracles.random_links((4, 4, 4, 4), 1, roughness=1)
    )
    keys = {"density_every": 1, "density_sources": 8, "condensate_sources": 8, "pion_every": 1}
    plain, exact = (
        measured(links, **keys, condensate_modes=n, density_modes=n, pion_modes=n) for n in (0, 48)
    )
    assert searches.call_count == 1
    assert exact["correlator"] == pytest.approx(plain["correlator"], rel=1e-9)
    for name in "condensate_error", "connected_error":
        assert exact[name][0] < plain[name][0] / 10
    for name in "d1", "d2", "d3", "d4":
        assert exact[name][0].std() < plain[name][0].std() / 2


@pytest.mark.mpi
@pytest.mark.thorough
def test_automatic_modes_give_the_same_bits_on_any_layout_and_beside_other_work(
    make_lattice, searches
):
    def results(comm, **others):
        links = gauge_field(make_lattice(SIZE, comm), oracles.random_links(SIZE, 1, 1))
        return measured(links, density_every=1, density_sources=4, **others)

    first, second = (
        results(MPI.COMM_WORLD),
        results(MPI.COMM_SELF, pion_every=1, condensate_every=0),
    )
    assert searches.call_count == 2
    assert all(first[f"d{n}"].tobytes() == second[f"d{n}"].tobytes() for n in (1, 2, 3, 4))


@pytest.mark.parametrize(
    ("roughness", "mass", "sources", "pay"),
    [(1, 0.01, 16, True), (1, 0.01, 2, False), (1, 0.09, 16, False), (0.05, 0.01, 16, False)],
    ids=["light", "few sources", "heavy", "gap"],
)
@pytest.mark.sampled
def test_modes_turn_themselves_on_where_they_pay(
    make_lattice, searches, roughness, mass, sources, pay
):
    whole = oracles.random_links(SIZE, 1, roughness=roughness)
    measured(gauge_field(make_lattice(SIZE), whole), mass, condensate_sources=sources)
    assert searches.call_count == pay


LIGHT = {"quarks": [{"mass": 0.01, "flavors": 2}], "lattice": {"size": SIZE}}
STILL = {"md": {"steps": 1, "length": 1e-3}, "accept": {"method": "metropolis"}}


@pytest.mark.thorough
def test_a_run_without_room_goes_without_and_says_so(make_lattice, monkeypatch, searches):
    tables = SMALL | LIGHT | STILL
    tables["run"] = {"thermalization": 0, "start": "hot"}
    links = gauge_field(make_lattice(SIZE), oracles.random_links(SIZE, 1, roughness=1))
    tables["measure"] = {"density_every": 1, "density_sources": 4}
    chain = make_chain(links, **tables)
    least, most = (
        bytes_per_rank(chain.tuner.settings, chain.plans, (1,) * 4, x) for x in (False, True)
    )
    assert most - least > 48 * 12 * math.prod(SIZE)
    monkeypatch.setattr(memory, "memory_limits", lambda: {"the node": (least + most) / 2})
    with (
        pytest.warns(UserWarning, match="no room for the quarks' low modes"),
        prhmc.Chain(tables) as chain,
    ):
        assert chain.step()["condensate_0"] > 0
    assert not searches.called
    with monkeypatch.context() as patch:
        patch.setattr(memory, "memory_limits", lambda: {"the node": most})
        with prhmc.Chain(tables) as chain:
            chain.step()
    assert searches.called
    tables["measure"]["density_modes"] = 48
    with pytest.raises(prhmc.InputError, match="of memory"):
        prhmc.Chain(tables)


@pytest.mark.thorough
def test_a_run_python_and_measuring_afterwards_agree(run, cli, tmp_path, searches):
    measure = {"condensate_modes": 8, "eigenvalues_every": 0}
    tables = {"measure": measure, "solver": {"action_tolerance": 1e-9}}
    tables["run"] = {"thermalization": 0, "trajectories": 2, "checkpoint_every": 1}
    run(**tables)
    in_run = float(history_rows(tmp_path / "out")[-1]["condensate_0"])
    found = json.loads(cli("measure", tmp_path / "out", "--modes", 8, "--sources", 4, "--json").out)
    assert found["fields"][-1]["condensate_0"] == pytest.approx(in_run, rel=1e-9)
    with prhmc.Chain(SMALL | tables) as chain:
        assert [chain.step()["condensate_0"] for _ in "12"][-1] == in_run
    assert searches.call_count >= 6
    assert "--modes -1 must be" in cli("measure", tmp_path / "out", "--modes", -1, status=2).err


@pytest.mark.thorough
def test_what_does_not_use_the_key_is_stored_without_it(run, cli, tmp_path):
    run()
    cli("measure", tmp_path / "out")
    assert not any("_modes" in path.read_text() for path in (tmp_path / "out").rglob("*.json"))
