"""Swap rates, round trips and their verdict, on made-up histories."""

from pathlib import Path

import numpy as np
import pytest

from prhmc.analysis.scans.ladders import judge_ladder, round_trips
from prhmc.campaign.scans.pilot import distance, evenly_spaced
from prhmc.io.folders.ladder import Rung


def ladder(steps, allowed, violation=0):
    """Of three rungs. `allowed` gets the lower rung and the trajectory, and says if they swap."""
    walkers, rows = [0, 1, 2], [[], [], []]
    for number in range(1, steps + 1):
        lower = number % 2
        if swapped := allowed(lower, number):
            walkers[lower : lower + 2] = walkers[lower + 1], walkers[lower]
        for rung, walker in enumerate(walkers):
            rows[rung].append((number, 0, violation, walker, swapped if rung == lower else np.nan))
    names = "trajectory", "thermalizing", "violation", "walker", "swapped"
    rungs = {
        Path(str(n)): Rung(ladder="a", number=n, count=3, beta=6, defect_coupling=1 - n / 2)
        for n in range(3)
    }
    return judge_ladder(rungs, [dict(zip(names, np.array(r).T, strict=True)) for r in rows])


def test_a_round_trip_is_one_field_at_both_ends_and_back():
    times = np.arange(7.0)
    bottom, top = np.array([0, 1, 1, 0, 0, 2, 0]), np.array([2, 0, 0, 1, 2, 0, 1])
    assert round_trips((times, bottom), (times, top)) == 2  # both by the field 0


def test_where_all_swap_each_field_goes_round_in_twice_as_many_steps_as_there_are_rungs():
    found = ladder(600, lambda *_: True)
    assert found.round_trips == pytest.approx(3 * 600 / 6, abs=3)
    assert (found.to_dict()["swap_rates"], found.problems) == ([1, 1], [])


def test_neighbours_that_never_swap_are_named_once_that_is_no_bad_luck():
    assert not ladder(100, lambda lower, _: lower == 0).problems
    (problem,) = ladder(200, lambda lower, _: lower == 0).problems
    assert problem.kind == "broken-ladder"
    assert "defect couplings 0.5 and 0 swapped their fields in only 0 of 100" in problem.message


def test_fields_that_swap_but_never_travel_are_a_broken_ladder():
    (problem,) = ladder(600, lambda lower, number: lower == (number > 300)).problems
    assert "no field has gone from end to end" in problem.message


def test_the_violations_of_replicas_count():
    assert [problem.kind for problem in ladder(9, lambda *_: True, 1).problems] == ["violations"]


@pytest.mark.parametrize("true", [0.2, 1.0, 6.0])
def test_the_distance_of_neighbours_follows_from_their_swaps(true):
    delta_s = np.random.default_rng(1).normal(true**2, 2**0.5 * true, 4000)
    assert distance(delta_s) == pytest.approx(true, rel=0.05)


def test_chosen_rungs_crowd_where_the_pilot_found_the_way_long():
    assert evenly_spaced([5.0, 5.3, 5.6], [1.1, 3.3]) == [5.0, 5.3, 5.4, 5.5, 5.6]
