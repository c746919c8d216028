"""`check` sees what a loose solve does to reversibility, and the warm-up avoids it."""

import pytest

from prhmc.campaign.checks import examine
from prhmc.campaign.stopping import Stopped
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.versions import version_for
from prhmc.tuning.force_solver import cheaper_than_cg
from prhmc.tuning.reversibility import reversible_tolerance
from prhmc.tuning.settings import Settings
from prhmc.update.hamiltonian import State
from prhmc.update.observer import NOBODY, Observer
from tests.support import make_chain

IDLE = {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0}
JOB = {"quarks": [{"mass": 0.1, "flavors": 4}], "measure": IDLE}
MD = {"steps": 12, "gauge_steps": 1}


@pytest.fixture
def hot(make_lattice):
    return GaugeField.hot(make_lattice((4, 4, 4, 2)), Rng(1, 0))


def failures(chain):
    return [finding.name for finding in examine(chain) if not finding.passed]


def test_check_is_not_fooled_by_a_way_back_that_repeats_every_bit(hot):
    chain = make_chain(hot, 4.0, md=MD, solver={"force_tolerance": 3e-3}, **JOB)
    start = chain.update.hamiltonian.refresh(hot, Rng(1, 0, "check"))
    end = chain.update.integrator.evolve(start)
    back = chain.update.integrator.evolve(State(end.links, -end.momenta))
    assert back.links.distance_to(hot) < 1e-12
    assert "reversibility: change of H" in failures(chain)


@pytest.mark.parametrize(("mass", "is_kept"), [(0.2, False), (2.0, True)])
def test_the_tolerance_falls_only_where_it_must(hot, mass, is_kept):
    job = JOB | {"quarks": [{"mass": mass, "flavors": 4}], "md": MD}
    chain = make_chain(hot, 4.0, solver={"force_tolerance": 2e-3}, **job)
    found = reversible_tolerance(chain.update, chain.quarks.rough, hot, Rng(1, 1), NOBODY)
    assert (found == 2e-3) == is_kept
    assert found > 1e-6
    assert failures(make_chain(hot, 4.0, solver={"force_tolerance": found}, **job)) == []


def test_chebyshevs_iteration_is_reversible_where_cg_is_not(hot):
    solver = {"force_tolerance": 3e-3, "force_ceiling": 7.7}
    assert failures(make_chain(hot, 4.0, md=MD, solver=solver, **JOB)) == []


def test_check_reports_a_low_ceiling(hot):
    solver = {"force_tolerance": 1e-3, "force_ceiling": 6}
    findings = examine(make_chain(hot, 4.0, md=MD, solver=solver, **JOB))
    finding = next(each for each in findings if "force_ceiling" in each.name)
    assert (finding.passed, 6.5 < finding.value < 7.7) == (False, True)


def test_only_chebyshevs_iteration_is_looser_for_light_ratios(hot):
    def tolerances(**solver):
        quarks = [{"mass": 0.05, "flavors": 4, "preconditioning": [0.8]}]
        quarks += [{"mass": 0.01, "flavors": 4}]
        action = make_chain(hot, 4.0, md=MD, solver=solver, quarks=quarks).quarks
        return [action.tolerance_of(field) for field in action.fields]

    assert tolerances(force_tolerance=1e-3) == [1e-3] * 3
    assert tolerances(force_tolerance=1e-3, force_ceiling=8) == pytest.approx([8e-3, 1e-3, 1e-3])
    assert tolerances(force_tolerance=0.02, force_ceiling=8) == [0.05, 0.02, 0.02]


@pytest.mark.parametrize("start", ["hot", "cold"])
def test_chebyshevs_iteration_is_chosen_only_if_there_are_low_modes(make_lattice, start):
    links = GaugeField.named(start, make_lattice((4, 4, 4, 4)), 1)
    job = JOB | {"quarks": [{"mass": 0.2, "flavors": 4}], "md": MD}
    chain = make_chain(links, 4.0, solver={"force_tolerance": 2e-3}, **job)
    found = cheaper_than_cg(chain.quarks, links, Rng(1, 1), 1.0, NOBODY)
    if start == "cold":
        assert found is None
    else:  # On random links K's spectrum ends near 7, as on a tree with eight branches.
        assert 7.2 < found.ceiling < 8
        assert found.tolerance >= 1e-3


@pytest.mark.thorough
def test_a_tuned_chain_passes_check_even_if_it_is_stopped_while_it_tests_that(hot):
    class Stopper(Observer):
        def look(self):
            if chain.trajectory == 60:  # Only the round trips come after the last trajectory.
                raise Stopped

    chain = make_chain(hot, 4.0, run={"thermalization": 60}, **JOB)
    chain.observers.append(Stopper())
    while chain.trajectory < 59:
        chain.step()
    before = chain.links, chain.trajectory, chain.tuner.settings, chain.parameters
    with pytest.raises(Stopped):
        chain.step()
    assert (chain.links, chain.trajectory, chain.tuner.settings, chain.parameters) == before
    assert any(name.startswith("reversibility") for name in failures(chain))
    chain.observers.clear()
    chain.step()
    assert chain.tuner.frozen_at == 60
    assert failures(chain) == []


def test_a_chain_warns_once_of_a_low_ceiling(hot):
    solver, said = {"force_tolerance": 3e-3, "force_ceiling": 5}, []
    chain = make_chain(hot, 4.0, md={"steps": 2, "length": 0.1}, solver=solver, **JOB)
    chain.warn = said.append
    for _ in range(2):
        chain.step()
    assert len(said) == 1
    assert "force_ceiling = 5" in said[0]


@pytest.mark.thorough
@pytest.mark.parametrize("harmless", [True, False])
def test_a_warm_up_ends_with_a_ceiling_if_that_is_reversible(make_lattice, monkeypatch, harmless):
    if not harmless:
        monkeypatch.setattr("prhmc.tuning.tuner.rounding_is_harmless", lambda *_: False)
    quarks = [{"mass": 0.25, "flavors": 4, "preconditioning": []}]
    job = JOB | {"quarks": quarks, "md": {"integrator": "omelyan", "gauge_steps": 1, "length": 0.5}}
    links = GaugeField.hot(make_lattice((4, 4, 4, 4)), Rng(1, 0))
    chain = make_chain(links, 3.0, run={"thermalization": 60}, **job)
    for _ in range(60):
        chain.step()
    records, solver = chain.tuner.settings.records(chain.plans), chain.parameters.solver
    assert (solver.force_ceiling > 6, solver.force_tolerance >= 1e-3) == (harmless, harmless)
    assert version_for(records) == (4 if harmless else 2)
    assert Settings.from_records(records).parameters.solver == solver
    assert failures(chain) == []
