"""The errors of every kind of estimate, on synthetic chains whose exact values are known."""

import numpy as np
import pytest

from benchmarks import chains
from benchmarks.chains import Synthetic
from benchmarks.errors import DESIGNS, study
from benchmarks.measured import every, exact_values, stream
from benchmarks.short_chains import one_mode
from benchmarks.verdict import as_stream
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import Quantity, estimate_all


@pytest.mark.thorough
@pytest.mark.parametrize("design", ["1000 τ", "2, 5, 20"])
def test_every_estimate_is_near_its_exact_value(design):
    """One of 70 is 4.5 errors off once in 2000 times. The mean square pull is good to 10%."""
    tally = study(DESIGNS[design], 4, np.random.default_rng(1))
    names = [name for name in exact_values() if tally.squares[name]]
    assert tally.healthy >= 3
    assert {name for name in exact_values() if not name.endswith("binder")} <= set(names)
    pulls = [[far / error for error, far in tally.squares[name]] for name in names]
    assert max(map(max, pulls)) < 4.5**2
    assert 0.65 < np.mean([np.mean(each) for each in pulls]) < 1.45


def test_the_study_has_every_estimate_that_is_a_result():
    run = stream(Synthetic(np.random.default_rng(1), 50, 1), every(1), every(1))
    unknown = {each.quantity.name for each in run.estimates} - exact_values().keys()
    assert unknown == {"delta_h", "p_accept", "seconds"}


@pytest.mark.slow
@pytest.mark.parametrize("design", ["70-200 τ", "2, 5, 20"])
def test_the_errors_of_healthy_chains_are_their_scatter(design):
    """With 400 chains one ratio is good to 4%, and the mean of all to 1.2%."""
    tally = study(DESIGNS[design], 800 if design == "70-200 τ" else 400, np.random.default_rng(1))
    names = [name for name in exact_values() if len(tally.squares[name]) > 300]
    assert len(names) > 30
    assert [name for name in names if abs(tally.ratio(name) - 1) > 0.17] == []
    assert tally.ratio(*names) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("length", "change", "determined"),
    [(400, chains.gaussian, False), (4000, chains.gaussian, True), (400, chains.two_states, True)],
)
def test_a_binder_cumulant_needs_a_long_chain_unless_it_has_two_peaks(length, change, determined):
    chain = Synthetic(np.random.default_rng(1), length, 3)
    change(chain)
    assert stream(chain, every(1)).results.estimates["plaquette_binder"].determined == determined


@pytest.mark.slow
def test_binder_cumulants_that_are_narrowly_determined_have_right_errors():
    """Without their margin the ratio is 0.89. It is good to 2.5%."""
    numbers, series = np.arange(1150.0), one_mode(3).draw(np.random.default_rng(1), (4000, 1150))
    binders = [[*with_cumulants(Quantity("x", numbers, [x]), 1)][-1] for x in series]
    found = [(e.error, e.mean - 3) for e in estimate_all(binders) if e.determined]
    errors, distances = np.linalg.norm(found, axis=0)
    assert 0.9 < errors / distances < 1.1


@pytest.mark.parametrize(("stay", "determined"), [(1e9, False), (200, False), (10, True)])
def test_the_phase_of_a_quenched_loop_is_determined_only_if_it_tunnels(stay, determined):
    chain = Synthetic(np.random.default_rng(1), 1000, 2)
    chain.order(chain.hops(3, stay))
    results = as_stream(chain.history, chain.flow, chains.QUENCHED).results
    found = [results.estimates[f"polyakov_{part}"].determined for part in ("re", "im", "abs")]
    assert (found, results.health.problems) == ([determined, determined, True], [])
