"""The verdict on synthetic chains, whose faults are known."""

import re

import numpy as np
import pytest

from benchmarks import chains
from benchmarks.chains import Synthetic
from benchmarks.verdict import SOUND, judge, live_kinds, synthetic
from prhmc.analysis.health.monitor import Monitor
from prhmc.analysis.reading import dataset_of
from prhmc.statistics.series import select


def make(length=1000, tau=2, **settings):
    return Synthetic(np.random.default_rng(1), length, tau, **settings)


def problems(chain, skip=0):
    return judge(chain.history, chain.flow, chain.parameters, skip).problems


@pytest.mark.parametrize("change", SOUND)
@pytest.mark.sampled
def test_sound_chains_are_healthy(change):
    """Five alarms in 50 happen once in 300 times at a rate of 2%."""
    rng = np.random.default_rng(1)
    cases = (synthetic(rng, change, length=600, tau=3, acceptance=a) for a in [0.4, 0.9] * 25)
    assert sum(bool(judge(*case).problems) for case in cases) < 5


@pytest.mark.parametrize(
    ("change", "kind", "began"),
    [
        (chains.transient(6, 0.05), "unthermalized", 1),
        (chains.transient(30, 0.002), "unthermalized", 1),
        (chains.trend(2), "unthermalized", 1),
        (chains.frozen(1), "frozen-topology", 1),
        (chains.frozen(0.25), "frozen-topology", 751),
        (chains.rotated(0.3), "centre-sector", 1),
    ],
)
@pytest.mark.sampled
def test_a_fault_is_named_with_its_beginning_at_the_end_and_once_on_the_way(change, kind, began):
    chain = make()
    change(chain)
    worst = problems(chain)[0]
    assert worst.kind == kind
    assert began - 10 <= worst.trajectory <= began  # A value may have been there before.
    assert f"rom trajectory {worst.trajectory} " in worst.message
    assert live_kinds((chain.history, chain.flow, chain.parameters)) == [kind]


def test_the_advice_to_skip_a_transient_mends_it():
    chain = make()
    chains.transient(10, 0.02)(chain)
    settled = int(re.search(r"all before trajectory (\d+)", problems(chain)[0].message)[1])
    assert 40 < settled < 300
    assert problems(chain, skip=settled - 1) == []


def test_a_stuck_stretch_is_found_in_the_middle_and_can_be_skipped():
    chain = make()
    chain.history["accepted"][290:410] = [1] * 10 + [0] * 100 + [1] * 10
    (problem,) = problems(chain)
    assert "was stuck from trajectory 301 to 400: 0 of 100" in problem.message
    assert problems(chain, skip=400) == []


def test_a_stuck_chain_is_not_also_called_frozen_or_short():
    assert [problem.kind for problem in problems(make(stall=100))] == ["stuck"]


def test_rejections_that_ended_with_the_thermalisation_are_no_problem():
    chain = make()
    chain.history["accepted"][:100], chain.history["thermalizing"][:100] = 0, 1
    assert problems(chain) == []


def test_the_centre_sector_matters_only_for_an_ordered_loop_with_quarks():
    for size, sector, parameters in [
        (0.3, 1, chains.QUENCHED),
        (0.3, 0, chains.DYNAMICAL),
        (0.03, 1, chains.DYNAMICAL),
    ]:
        chain = make()
        chain.order(sector, size)
        assert judge(chain.history, chain.flow, parameters).kinds == []


def test_an_imaginary_chemical_potential_moves_the_right_sector():
    theta = 2 * np.pi / 3 / chains.DYNAMICAL.lattice.size[3]
    quarks = tuple(q.model_copy(update={"imaginary_mu": theta}) for q in chains.DYNAMICAL.quarks)
    parameters = chains.DYNAMICAL.model_copy(update={"quarks": quarks})
    for sector, kinds in (-1, []), (0, ["centre-sector"]), (1, ["centre-sector"]):
        chain = make()
        chain.order(sector, 0.3)
        assert judge(chain.history, chain.flow, parameters).kinds == kinds


def test_a_charge_that_wavers_around_a_half_is_frozen():
    chain = make()
    chain.charge = 2.5 + 0.08 * chain.noise()
    assert [problem.kind for problem in problems(chain)] == ["frozen-topology"]


def test_the_worst_problem_comes_first():
    chain = make(length=50)
    chain.history["exact"][[9, 19]], chain.history["violation"][19] = 0, 1
    found = [(problem.kind, problem.trajectory) for problem in problems(chain)]
    assert found == [("inexact", 10), ("violations", 20), ("too-short", 1)]


def test_the_monitor_goes_on_from_a_long_history_and_looks_seldom(monkeypatch):
    chain, looks = make(length=20200, stall=20000), []
    monitor = Monitor(chain.parameters)
    look = monitor._look
    monkeypatch.setattr(monitor, "_look", lambda: looks.append(1) or look())
    earlier = select(chain.history, slice(20000))
    monitor.recall(dataset_of(earlier, {"flow": chain.flow}, chain.parameters))
    news = {
        index + 1: monitor.observe({name: x[index] for name, x in chain.history.items()}, [])
        for index in range(20000, 20200)
    }
    ((when, (problem,)),) = ((number, found) for number, found in news.items() if found)
    assert (problem.kind, when < 20070, len(looks) < 10) == ("stuck", True, True)
