"""The joint analysis of chains that exchange their fields, on a model whose answers are known."""

import json
from dataclasses import replace

import numpy as np
import pytest

import prhmc
from benchmarks.large_scans import write_scan
from benchmarks.reweighting import Model, without_condensate
from benchmarks.tempered_errors import BETAS, as_if_independent, ladders, mark_as_ladder, streams_of
from prhmc.analysis.scans.ensembles import problems_of, sort_into_points
from prhmc.analysis.scans.transition import find_transitions
from prhmc.io.folders.ladder import SWAP_COLUMNS, SWAPPED
from prhmc.io.runfile import validate
from prhmc.statistics.clocks import error_of_sum, link, number_clocks, on_clocks
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import Quantity
from prhmc.statistics.reweighting import Reweighting
from prhmc.statistics.series import STREAM_STRIDE, join

FAST = Model(memory=0.3, rate=0.3)


def kinds_of(streams):
    return [problem.kind for problem in problems_of(sort_into_points(streams))]


def test_series_are_linked_through_any_common_clock():
    clocks = number_clocks(["a", None, "b", "b", "a", None])
    times = [
        on_clocks(np.array(own) * STREAM_STRIDE + 1.0, clocks)
        for own in ([0], [1], [2], [3, 4], [5])
    ]
    assert sorted(sorted(each.members) for each in link(times)) == [[0, 2, 3], [1], [4]]


def test_fluctuations_add_up_at_equal_times_and_else_in_quadrature():
    times, x = np.arange(1.0, 501), np.random.default_rng(1).normal(size=500)
    one = error_of_sum([times], [x])
    assert one == pytest.approx(500**-0.5, rel=0.15)
    assert error_of_sum([times, times], [x, x]) == pytest.approx(2 * one)
    assert error_of_sum([times, times], [x, -x]) == 0
    assert error_of_sum([times, times + STREAM_STRIDE], [x, -x]) == pytest.approx(2**0.5 * one)


def test_copies_of_one_chain_on_one_ladder_tell_no_more_than_that_chain(tmp_path):
    rng, betas = np.random.default_rng(1), 5 + 1e-9 * np.arange(3)
    rows = without_condensate(FAST.history(rng, 5.0, 300))
    copies = streams_of(rng, FAST, betas.tolist(), [rows] * 3, tmp_path)
    points = sort_into_points(copies)
    found = find_transitions(points)[0].family.at([betas[1]])[betas[1]]["plaquette"]
    assert found.error == pytest.approx(points[0].results.estimates["plaquette"].error, rel=0.02)


@pytest.mark.thorough
def test_a_fit_knows_of_the_ladder_too(tmp_path):
    """All points have the same noise, which moves the height of their peak, and not its place."""
    rng, betas = np.random.default_rng(1), 5 + 0.1 * np.arange(-4, 5)
    rows = without_condensate(Model(jump=0, memory=0).history(rng, 5.0, 150))
    loops = (1 + (rows["polyakov_re"] - 0.3) / np.hypot(1, (b - 5) / 0.25) for b in betas)
    streams = streams_of(
        rng, FAST, betas.tolist(), [rows | {"polyakov_re": x} for x in loops], tmp_path
    )
    linked, apart = (
        find_transitions(sort_into_points(own))[0].family.fitted_peak("polyakov_abs")
        for own in (streams, as_if_independent(streams))
    )
    assert linked.height.error > 1.25 * apart.height.error
    assert linked.beta.error < 0.7 * apart.beta.error


@pytest.mark.thorough
def test_the_error_of_beta_c_is_its_scatter_only_with_the_correlation():
    """100 ladders fix each ratio to 7%."""
    rng, found, betas = np.random.default_rng(1), [], np.repeat(BETAS, 1200)
    for histories in ladders(rng, Model(memory=0.3, rate=0.15), BETAS, 1200, 100):
        rows = join(histories)
        for clocks in [0] * 5, range(5):
            times = on_clocks(rows["trajectory"], clocks)
            _, chi, _ = with_cumulants(Quantity("x", times, [rows["polyakov_re"]]), 1)
            reweighting = Reweighting(betas, 12288 * rows["gauge_action"], [chi])
            found.append(reweighting.peaks([chi.name], np.array(BETAS))[chi.name].beta[:2])
    means, errors = np.reshape(found, (-1, 2, 2)).T
    linked, apart = np.linalg.norm(errors, axis=1) / np.linalg.norm(means - 5, axis=1)
    assert linked == pytest.approx(1, abs=0.25)
    assert apart < 0.7 * linked


@pytest.mark.thorough
def test_swaps_do_not_hide_that_the_fields_are_slow(tmp_path):
    """Each of 12 fields keeps its value for 40 trajectories, and they are shuffled after each."""
    rng, betas = np.random.default_rng(1), (5 + 1e-4 * np.arange(12)).tolist()
    slow = Model(jump=0, memory=0.975)
    own = [without_condensate(slow.history(rng, 5.0, 400)) for _ in betas]
    order = rng.permuted(np.tile(np.arange(12)[:, None], 400), axis=0)
    mixed = {n: np.take_along_axis(np.array([o[n] for o in own]), order, 0) for n in own[0]}
    rows = [{name: table[k] for name, table in mixed.items()} for k in range(12)]
    streams = streams_of(rng, slow, betas, rows, tmp_path)
    assert "too-short" not in kinds_of(as_if_independent(streams))
    assert kinds_of(streams).count("too-short") == 1
    assert all("too-short" in point.health.kinds for point in sort_into_points(streams))


@pytest.mark.thorough
def test_a_ladder_that_keeps_its_number_of_hot_fields_is_too_short(tmp_path):
    """Each chain changes its phase at once, by swaps. The mean over them is only fast noise."""
    rng, model, betas = (
        np.random.default_rng(1),
        Model(memory=0),
        (5 + 1e-5 * np.arange(4)).tolist(),
    )
    kept = rng.permuted(np.tile([[0], [0], [1], [1]], 400), axis=0)
    for phases, kinds in (kept, ["too-short"]), (rng.integers(2, size=(4, 400)), []):
        rows = [
            model.measure(rng, rng.normal(model.centre(5, hot), model.sigma), hot, noise)
            for hot, noise in zip(phases, rng.normal(size=(4, 400)), strict=True)
        ]
        streams = streams_of(rng, model, betas, [*map(without_condensate, rows)], tmp_path)
        assert (kinds_of(streams), kinds_of(as_if_independent(streams))) == (kinds, [])


@pytest.mark.thorough
def test_ladders_disagree_although_no_two_of_their_chains_clearly_do(tmp_path):
    rng, model = np.random.default_rng(1), Model(jump=0, memory=0)
    betas = (5 + 0.02 * np.arange(12)).tolist()
    streams = []
    for name, shift in ("one", 0), ("other", 0.003):  # That is 0.15σ, or 1.8 errors at each point.
        rows = [without_condensate(model.history(rng, beta + shift, 300)) for beta in betas]
        streams += streams_of(rng, model, betas, rows, tmp_path / name)
    assert (kinds_of(streams), kinds_of(as_if_independent(streams))) == (["streams-disagree"], [])


def test_a_drift_is_named_once_for_the_whole_ladder(tmp_path):
    rng, model, betas = np.random.default_rng(1), Model(jump=0, memory=0), (5.0, 5.02)
    rows = [without_condensate(model.history(rng, beta, 300)) for beta in betas]
    rows = [own | {"plaquette": own["plaquette"] + np.linspace(0, 0.01, 300)} for own in rows]
    streams = streams_of(rng, model, betas, rows, tmp_path)
    assert kinds_of(streams).count("unthermalized") == 1
    assert kinds_of(as_if_independent(streams)).count("unthermalized") == 2
    assert "unthermalized" in kinds_of(streams[:1])


@pytest.fixture
def scan(tmp_path):
    """Writes a scan from the histories of one ladder, and gives its folder and its chains'."""

    def write(histories, betas, extra=()):
        rng = np.random.default_rng(1)
        streams = [FAST.as_stream(rng, *each) for each in zip(betas, histories, strict=True)]
        chains = write_scan(tmp_path / "scan", [*streams, *extra])
        mark_as_ladder(chains[: len(betas)], betas, "only")
        return tmp_path / "scan", chains

    return write


def test_python_has_the_errors_of_analyze_and_the_correlation_of_the_points(scan, cli):
    rows = without_condensate(FAST.history(np.random.default_rng(1), 5.0, 200))
    folder, _ = scan([rows, rows], (5.0, 5.001))
    points, result = prhmc.load_run(folder).points, json.loads(cli("analyze", folder, "--json").out)
    one, other = (point.obs("plaquette") for point in points)
    assert one.dvalue == pytest.approx(result["points"][0]["plaquette"]["error"], rel=1e-12)
    assert points[0].problems == result["points"][0]["problems"]
    (difference := one - other).gamma_method()
    assert difference.dvalue < 1e-9 * one.dvalue


@pytest.mark.thorough
def test_a_point_may_have_plain_and_tempered_streams(scan, cli):
    rng = np.random.default_rng(2)
    folder, _ = scan(
        [FAST.history(rng, 5.0, 50) for _ in "ab"], (5.0, 5.001), [FAST.stream(rng, 5.0, 70)]
    )
    found = json.loads(cli("analyze", folder, "--json").out)["points"][0]["plaquette"]
    assert prhmc.load_run(folder).points[0].obs("plaquette").dvalue == pytest.approx(found["error"])


@pytest.mark.thorough
def test_a_broken_ladder_is_named_once_and_spoils_each_point(scan, cli):
    rows = FAST.history(np.random.default_rng(1), 5.0, 300)
    rows = without_condensate(rows) | dict.fromkeys(SWAP_COLUMNS, 0 * rows["trajectory"])
    folder, _ = scan([rows, rows | {SWAPPED: rows[SWAPPED] + 1}, rows], (5.0, 5.001, 5.002))
    result = json.loads(cli("analyze", folder, "--json").out)
    assert result["ladders"][0]["swap_rates"] == [0, 1]
    assert [problem["kind"] for problem in result["problems"]].count("broken-ladder") == 1
    assert not any(point["healthy"] for point in result["points"])
    assert "Swap rates of neighbours: 0% 100%" in cli("analyze", folder).out


def test_a_replica_with_a_defect_enters_no_average(scan, cli):
    rng = np.random.default_rng(1)
    replica = FAST.stream(rng, 5.0, 30)
    tables = replica.parameters.model_dump(exclude_defaults=True)
    tables["gauge"]["defect_coupling"] = 0.5
    extra = [replace(replica, parameters=validate(tables))]
    folder, chains = scan([FAST.history(rng, 5.0, 30)], (5.0,), extra)
    (point,) = json.loads(cli("analyze", folder, "--json").out)["points"]
    assert point["streams"] == [str(chains[0])]
    assert [run.path for run in prhmc.load_run(folder).runs] == chains[:1]
    assert "replica with a defect" in cli("analyze", *chains, status=2).err
    with pytest.warns(UserWarning, match="replica with a defect"):
        prhmc.load_run(chains[1]).obs("plaquette")
