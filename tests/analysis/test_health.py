"""The verdict on synthetic chains, whose faults are known."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import chains
from benchmarks.chains import Synthetic
from benchmarks.measured import every, stored, stream
from benchmarks.short_chains import one_mode
from benchmarks.verdict import SOUND, as_stream, judge, live_kinds, scan_kinds, synthetic
from prhmc.analysis.health.monitor import Monitor
from prhmc.analysis.reading import dataset_of
from prhmc.analysis.scans.ensembles import Ensemble, sort_into_points
from prhmc.io.folders.run import RunFolder
from prhmc.observables.flow import Flow
from prhmc.statistics.series import select
from prhmc.statistics.transients import drifting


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


def with_phase(phase):
    theta = phase / chains.DYNAMICAL.lattice.size[3]
    quarks = tuple(q.model_copy(update={"imaginary_mu": theta}) for q in chains.DYNAMICAL.quarks)
    return chains.DYNAMICAL.model_copy(update={"quarks": quarks})


def test_at_the_roberge_weiss_point_a_chain_must_visit_both_sectors():
    chain = make()
    chain.parameters = with_phase(np.pi / 3)
    for sector in 0, -1:
        chain.order(sector)
        (problem,) = problems(chain)
        assert (problem.kind, "Roberge-Weiss" in problem.message) == ("centre-sector", True)
    chain.order(-chain.hops(2, 8))
    assert problems(chain) == []
    chain.order(0)
    chain.parameters = with_phase(0.9 * np.pi / 3)
    assert problems(chain) == []


@pytest.mark.parametrize(
    ("start", "sectors", "advice"),
    [
        ("hot", [1, 1], 'run.start = "cold"'),
        ("hot", [1, 0], "--skip"),
        ("hot", [0, 1], "by itself"),
        ("cold", [1, 1], "by itself"),
        ("cold", [1, 0], "by itself"),
    ],
)
def test_the_advice_on_a_sector_depends_on_how_the_chain_came_there(start, sectors, advice):
    chain = make()
    run = chain.parameters.run.model_copy(update={"start": start})
    chain.parameters = chain.parameters.model_copy(update={"run": run})
    chain.order(np.repeat(sectors, 500))
    message = problems(chain)[0].message
    assert [x for x in ('run.start = "cold"', "--skip", "by itself") if x in message] == [advice]


def test_an_imaginary_chemical_potential_moves_the_right_sector():
    parameters = with_phase(2 * np.pi / 3)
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


def changed(run, kind, array, change):
    """The run, with new values in one array of a measurement."""
    parts = [
        replace(part, arrays=part.arrays | {array: change(part[array], part.trajectories)})
        if part.measurement.kind == kind
        else part
        for part in run.whole.parts
    ]
    return replace(run, whole=replace(run.whole, parts=parts))


def wave(values, numbers):
    """It adds a mode as slow as τ = 100, three times the size of the noise."""
    return values + (4 * values.std(axis=0).T[..., None] * np.sin(numbers / 100)).T


@pytest.mark.parametrize(
    ("kind", "array", "name"),
    [
        ("flow", "energy", "flow_energy|t0|w0"),
        ("flow", "topological_charge", "topological_charge"),
        ("eigenvalues", "lambda_min", "lambda_min"),
        ("density", "d2", "d2_0|chi2"),
        ("wilson_loops", "wilson_loops", r"wilson_loops at r = \d, t = \d"),
    ],
)
def test_the_slow_estimate_is_named_whatever_measured_it(kind, array, name):
    run = stream(make(), every(1), every(10))
    assert run.health.problems == []
    problem = changed(run, kind, array, wave).health.problems[-1]
    assert re.search(rf"\(({name}) has tau_int.* on 100 fields over 1000 traj", problem.message)


def test_an_estimate_is_judged_over_its_own_span():
    """τ = 20 is no fault in 4000 trajectories, but is one in their last 300."""
    chain = make(4000, 20)
    assert stream(chain, every(1), every(2)).health.problems == []
    (problem,) = stream(chain, every(1), lambda n: (n > 3700) & (n % 2 == 0)).health.problems
    assert (problem.kind, problem.trajectory) == ("too-short", 3702)


def test_few_samples_are_too_short_even_if_they_look_independent():
    (problem,) = stream(make(500, 1), every(1), every(10)).health.problems
    assert re.search("on 50 fields over 500 .* at least 80 over .* more often", problem.message)


def test_few_of_the_default_eigenvalues_are_only_called_rough():
    def thinned(run):
        *others, last = run.whole.parts
        parts = [*others, last.select(last.trajectories % 10 == 0)]
        return replace(run, whole=replace(run.whole, parts=parts))

    short, long = (thinned(stream(make(length, 1), every(1))) for length in (600, 1000))
    assert (short.health.problems, short.health.rough) == ([], ["lambda_min", "lambda_max"])
    assert "lambda_min and lambda_max are rough" in short.health.describe()
    assert (long.health.problems, long.health.rough) == ([], [])
    assert changed(short, "eigenvalues", "lambda_min", wave).health.kinds == ["too-short"]


@pytest.mark.parametrize(
    ("parameters", "cures"),
    [
        (chains.DYNAMICAL, ["md.length", "--temper"]),
        (chains.QUENCHED, ["update.method", "--temper"]),
        (chains.HEATBATH, ["--temper"]),
    ],
)
def test_a_slow_chain_is_told_the_cures_that_it_can_use(parameters, cures):
    chain = make()
    chains.slow(40)(chain)
    message = judge(chain.history, chain.flow, parameters).problems[-1].message
    assert re.findall("md.length|update.method|--temper", message) == cures


@pytest.mark.parametrize(("charge", "excused"), [(0, True), (2, False)])
def test_a_hot_box_excuses_only_a_charge_that_is_frozen_at_zero(charge, excused):
    chain = make()
    chain.charge = charge + 0.05 * chain.noise()
    (problem,) = problems(chain)
    assert ("hot box" in problem.message, "--defect" in problem.message) == (excused, True)


def test_a_drift_of_the_flowed_energy_alone_is_named():
    run = stream(make(), every(1), every(5))
    run = changed(run, "flow", "energy", lambda x, n: x * (1 + np.exp(-n / 30))[:, None])
    assert "drifting in flow_energy" in run.health.problems[0].message


def test_the_jumping_phase_of_a_heatbath_hides_no_slow_modulus():
    chain = make(2000)
    chains.heatbath(chain)
    results = as_stream(chain.history, chain.flow, chain.parameters).results
    assert (results.health.problems, results.estimates["polyakov_re"].determined) == ([], True)
    assert "accepted" not in results.health.describe()
    chain.tau = 60
    chains.heatbath(chain)
    assert "(polyakov_abs has" in problems(chain)[-1].message


def test_stored_fields_are_judged_with_advice_of_their_own():
    def fields(count):
        return stored(stream(make(count, 0.5, acceptance=1), every(1), every(1)))

    sound = fields(100)
    assert sound.health.problems == []
    drifting = changed(sound, "plaquette", "plaquette", lambda x, n: x + 0.5 * np.exp(-n))
    frozen = changed(sound, "flow", "topological_charge", lambda x, _: 0 * x + 2)
    slow = changed(sound, "flow", "energy", lambda x, n: wave(x, 10 * n))
    for run, kind, advice in [
        (fields(12), "too-short", "on 12 fields over 12 trajectories"),
        (slow, "too-short", "Measure more fields"),
        (drifting, "unthermalized", "more field(s)"),
        (frozen, "frozen-topology", "measure fields from"),
    ]:
        worst = run.health.problems[0]
        assert (worst.kind, advice in worst.message) == (kind, True)
        assert not re.search('run.trajectories|auto"|[Rr]un on', worst.message)


def test_a_history_without_the_columns_of_hmc_is_judged():
    chain = make(acceptance=1)
    for name in "delta_h", "correction", "p_accept":
        del chain.history[name]
    assert problems(chain) == live_kinds((chain.history, chain.flow, chain.parameters)) == []
    chains.trend(3)(chain)
    assert problems(chain)[0].kind == "unthermalized"


@pytest.mark.parametrize(("asked", "advised"), [("auto", False), (20, True)])
def test_an_automatic_warm_up_is_advised_only_if_there_was_none(monkeypatch, asked, advised):
    entry = {"requested": {"run": {"thermalization": asked}}}
    monkeypatch.setattr(RunFolder, "readable_settings", lambda _: [entry])
    chain = make()
    chains.transient(10, 0.02)(chain)
    message = problems(chain)[0].message
    assert ('"auto"' in message, "was automatic" in message) == (advised, not advised)


def test_the_monitor_finds_the_charge_of_any_kind():
    class Other(Flow):
        kind = "other"

    run = changed(
        stream(make(200), every(1), every(1)), "flow", "topological_charge", lambda x, _: 0 * x
    )
    (flow,) = (part for part in run.whole.parts if part.measurement.kind == "flow")
    parts = [run.whole.parts[0], replace(flow, measurement=Other(time=2, step=0.1))]
    monitor, news = Monitor(run.parameters), []
    for n in range(200):
        row = {name: column[n] for name, column in run.history.items()}
        news += monitor.observe(row, [part.select(slice(n, n + 1)) for part in parts])
    assert [problem.kind for problem in news] == ["frozen-topology"]


@pytest.mark.parametrize(
    ("kind", "fault", "sizes"),
    [
        ("unthermalized", chains.trend, np.geomspace(0.5, 3, 9)),
        ("streams-disagree", chains.shifted, np.geomspace(0.2, 1.5, 9)),
    ],
)
@pytest.mark.sampled
def test_a_large_scan_asks_for_more_evidence_than_one_point(kind, fault, sizes):
    found = []
    for size in sizes:
        first, second = make(), Synthetic(np.random.default_rng(2), 1000, 2)
        fault(size)(first)
        both = [stream(each, every(1)) for each in (first, second)]
        streams = both if kind == "streams-disagree" else both[:1]
        found.append([kind in Ensemble(streams, {}, among).health.kinds for among in (1, 10**4)])
    alone, in_a_scan = np.sum(found, axis=0)
    assert len(sizes) > alone > in_a_scan > 0


def test_the_points_of_a_scan_know_how_many_chains_it_has():
    run = stream(make(100), every(1))
    gauges = (run.parameters.gauge.model_copy(update={"beta": beta}) for beta in (5, 5, 6))
    runs = [replace(run, parameters=run.parameters.model_copy(update={"gauge": g})) for g in gauges]
    assert [(len(p.streams), p.chains) for p in sort_into_points(runs)] == [(2, 3), (1, 3)]


@pytest.mark.slow
def test_sound_scans_are_healthy():
    """Each has 100 short streams. Three alarms in 20 happen once in 140 times at a rate of 2%."""
    rng = np.random.default_rng(1)
    assert sum(bool(scan_kinds(rng, 25, 4, 200, 4)) for _ in range(20)) < 3


def test_a_densely_measured_beginning_is_no_drift_unless_it_lies_far_out():
    numbers = np.r_[0:100, 119:3000:20]
    rows = one_mode(15).draw(np.random.default_rng(1), (200, 3000))[:, numbers]
    assert sum(drifting([(1.0 * numbers, row)])[0] for row in rows) < 4
    assert drifting([(1.0 * numbers, rows[0] + 5 * np.exp(-numbers / 200))]) == [True]


def test_an_excursion_of_a_noisy_observable_is_no_drift_in_a_slow_chain():
    rng, numbers = np.random.default_rng(1), np.arange(200.0)
    noisy = numbers, rng.normal(size=200) + 1.5 * (numbers < 50)
    fast, slow = ((numbers, make(200, tau, acceptance=1).noise()) for tau in (0.5, 15))
    assert (drifting([noisy, fast]), drifting([noisy, slow])) == ([True, False], [False, False])
