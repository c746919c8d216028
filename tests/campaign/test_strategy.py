"""The decisions of `scan --locate`, on models whose β_c is known."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.locating import BETA_C, MODELS, ModelScan, new_search, outcomes_of
from prhmc.analysis.reading import dataset_of
from prhmc.analysis.scans import joint
from prhmc.analysis.scans.transition import find_transitions
from prhmc.analysis.streams import Stream
from prhmc.campaign.locating import strategy
from prhmc.campaign.locating.strategy import decide
from prhmc.campaign.locating.summit import Summit
from prhmc.io.folders.search import Leg, Round, Search
from prhmc.statistics import slowness

SHARP = replace(MODELS["first-order"], tau=6, error=0.001)


def searched(model, seed=1, **changes):
    rng = np.random.default_rng(seed)
    search, scan = new_search(model, rng).model_copy(update=changes), ModelScan(model, rng)
    return search, scan, scan.locate(search)


@pytest.fixture(scope="module")
def ended():
    return searched(SHARP)


def test_a_search_ends_with_the_sound_result_of_its_kept_points(ended):
    search, scan, ending = ended
    (transition,) = find_transitions(
        [p for p in scan.points if p.values["gauge.beta"] in search.kept]
    )
    assert transition.is_sound
    assert (ending.outcome, ending.transition) == ("located", transition.to_dict())
    assert abs(transition.peak.beta.mean - BETA_C) < 3 * transition.peak.beta.error < 0.003
    # Most of the work went to the peak, which is 0.006 wide on each side.
    near = [n for (beta, _), n in search.lengths.items() if abs(beta - BETA_C) < 0.012]
    assert sum(near) > 0.7 * sum(search.lengths.values())


@pytest.mark.parametrize("first", [0, 1, 2])
def test_a_quantity_that_only_some_fields_have_has_a_summit(ended, first):
    """Their histograms reach a little more or less far than those of all fields."""
    search, scan, _ = ended

    def thinned(stream):
        rows = {name: column.copy() for name, column in stream.rows.items()}
        rows["polyakov_re"][rows["trajectory"] % 3 != first] = np.nan
        return Stream(stream.path, stream.parameters, dataset_of(rows, {}, stream.parameters))

    kept = [point for point in scan.points if point.values["gauge.beta"] in search.kept]
    (transition,) = find_transitions([replace(p, streams=[*map(thinned, p.streams)]) for p in kept])
    assert transition.quantity == "polyakov_abs"
    assert abs(Summit.of(transition).beta - BETA_C) < 0.004
    assert not any("lack of" in text for text in joint._curves(transition, None).warnings)


def test_a_search_does_not_creep_up_on_its_error(ended):
    search, scan, ending = ended
    error = 0.99 * ending.transition["beta_c"]["error"]
    legs = decide(search.model_copy(update={"error": error}), scan.points).legs
    assert max(leg.trajectories / search.lengths[leg.beta, leg.stream] for leg in legs) > 1.3


@pytest.mark.thorough
def test_a_search_does_not_end_with_a_margin_in_its_error(ended, monkeypatch):
    search, scan, _ = ended
    kept = [point for point in scan.points if point.values["gauge.beta"] in search.kept]
    before = find_transitions(kept)[0].peak
    monkeypatch.setattr(slowness, "_REACH", 1e9)  # Every pass is then as narrow as can be.
    monkeypatch.setattr(slowness, "_MARGIN", 0.002)  # More would blur the peak.
    monkeypatch.setattr(strategy, "_NARROW", 0.001)
    after = find_transitions(kept)[0].peak
    assert after.margin == pytest.approx(0.002)
    assert after.beta.error == pytest.approx(1.002 * before.beta.error / (1 + before.margin))
    assert "narrow verdict" in decide(search, scan.points).purpose


def test_an_ill_point_on_the_slope_of_a_sharp_peak_is_set_aside_but_only_once():
    legs = [
        Leg(beta=beta, stream=stream, trajectories=length, start=["hot", "cold"][stream])
        for beta, length in {4.95: 30, 5.0: 300, 5.01: 30, 5.05: 30}.items()
        for stream in (0, 1)
    ]
    rounds = [Round(purpose="", legs=legs, kept=[5.0, 5.01])]
    search = Search(values={}, range=(4.95, 5.05), error=1, most_trajectories=9999, rounds=rounds)
    scan = ModelScan(SHARP, np.random.default_rng(1))
    scan.run(legs)
    step = decide(search, scan.points)
    assert (step.kept, {leg.beta for leg in step.legs}) == ([5.0], {5.0})
    search.rounds += [Round(purpose="", legs=[], kept=kept) for kept in ([5.0], [5.0, 5.01])]
    assert decide(search, scan.points).kept == [5.0, 5.01]


def test_a_point_between_the_phases_begins_in_both():
    search, scan, _ = searched(SHARP, most_trajectories=200)
    inner = {beta for beta, stream in search.lengths if stream}
    assert inner
    middle = search.rounds[2].legs[0].beta
    assert [scan.chains[middle, stream].phases[0] for stream in (0, 1)] == [0, 1]
    for each in search.rounds:  # A parent that ran on might delete the checkpoint.
        assert len({leg.start is None for leg in each.legs}) == 1


def test_the_limit_is_never_passed_and_a_higher_one_goes_on():
    search, scan, ending = searched(SHARP, most_trajectories=500)
    assert ending.outcome == "limit"
    assert 400 < sum(search.lengths.values()) <= 500
    stored = Search.model_validate_json(search.model_dump_json())
    assert decide(stored, scan.points) == ending
    stored.most_trajectories = 1000
    assert decide(stored, scan.points).legs


def test_a_stuck_chain_ends_the_search_at_once():
    search, scan, _ = searched(SHARP, most_trajectories=30)
    (point,) = scan.points
    (stream,) = point.streams
    stream.whole.rows["accepted"] = 0 * stream.whole.rows["accepted"]
    stream.whole.rows["p_accept"] = stream.whole.rows["accepted"]
    ending = decide(search, [replace(point, streams=[replace(stream)])])
    assert ending.outcome == "problem"
    assert "new folder" in ending.message


@pytest.mark.thorough
def test_a_broad_peak_gets_points_on_its_flanks():
    search, _, ending = searched(MODELS["crossover"])
    found = ending.transition["beta_c"]
    assert abs(found["mean"] - BETA_C) < 3 * found["error"]
    assert search.kept[0] < BETA_C - 0.02 < BETA_C + 0.02 < search.kept[-1]


@pytest.mark.thorough
def test_a_range_beside_the_peak_is_refused_and_can_be_widened():
    search, scan, ending = searched(replace(MODELS["weak"], error=0.01), range=(5.02, 5.08))
    assert ending.outcome == "no-peak"
    assert "towards beta = 5.02" in ending.message
    search.range = 4.9, 5.08
    found = scan.locate(search).transition["beta_c"]
    assert abs(found["mean"] - BETA_C) < 3 * found["error"]


@pytest.mark.thorough
def test_a_search_that_begins_in_the_wrong_place_walks_to_the_peak():
    *_, ending = searched(SHARP, near=(5.03, 5.05))
    assert abs(ending.transition["beta_c"]["mean"] - BETA_C) < 0.003


@pytest.mark.thorough
def test_points_that_look_healthy_in_one_phase_do_not_end_a_search():
    rng = np.random.default_rng([1, 10])  # Here the first two points beside the peak do.
    model = MODELS["four-flavours"]
    search, scan = new_search(model, rng), ModelScan(model, rng)
    assert scan.locate(search).outcome == "located"
    kept = (chain for (beta, _), chain in scan.chains.items() if beta in search.kept)
    assert sum(np.count_nonzero(np.diff(chain.phases)) for chain in kept) >= 25


@pytest.mark.slow
def test_noise_makes_no_peak():
    *_, ending = searched(MODELS["flat"], error=1.0)
    assert ending.outcome == "no-peak"


@pytest.mark.slow
def test_the_errors_hold_despite_the_stopping_rule():
    found = [ending.transition["beta_c"] for _, ending in outcomes_of(SHARP, 200, seed=7)]
    pulls = np.array([(each["mean"] - BETA_C) / each["error"] for each in found])
    assert abs(np.mean(pulls)) < 3 / np.sqrt(200)
    assert 0.85 < np.std(pulls) < 1.15  # It is measured to 0.05.
