"""The multi-histogram method and its errors, on a model whose answers are known."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.reweighting import Model, misses
from prhmc.analysis.health.agreement import disagreement
from prhmc.analysis.scans.beta_curves import BetaFamily
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.statistics import multihistogram
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.batches import autocorrelations
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import Quantity
from prhmc.statistics.reweighting import Reweighting
from prhmc.statistics.series import STREAM_STRIDE, join
from prhmc.statistics.slowness import with_margins

SMOOTH = Model(jump=0)


def times_of(betas):
    """Each point has a clock of its own."""
    return np.arange(1.0, len(betas) + 1) + STREAM_STRIDE * np.unique(betas, return_inverse=True)[1]


def three_points(counts=(300, 500, 400)):
    """Independent samples of a Gaussian action with σ = 1."""
    rng, betas = np.random.default_rng(1), np.repeat([0.0, 1.5, 3.0], counts)
    return betas, rng.normal(-betas), times_of(betas)


def mean_at(beta, betas, actions, numbers, values):
    (found,) = Reweighting(betas, actions, [Quantity("x", numbers, [values])]).at([beta])
    return found["x"]


def test_an_influence_is_the_change_when_one_field_takes_anothers_place(monkeypatch):
    betas, actions, numbers = three_points((3000, 5000, 4000))
    seen = []
    monkeypatch.setattr(
        multihistogram, "with_margins", lambda t, x: seen.append(x) or with_margins(t, x)
    )

    def average(actions):
        return mean_at(2.2, betas, actions, numbers, np.sin(actions)).mean

    whole = average(actions)
    (influences,) = np.hstack(seen)
    for gone, doubled in (10, 11), (3500, 3501), (11000, 11001):
        changed = actions.copy()
        changed[gone] = actions[doubled]
        expected = influences[doubled] - influences[gone]
        assert average(changed) - whole == pytest.approx(expected, rel=2e-3)


@pytest.mark.filterwarnings("ignore:Unknown solver options")
def test_a_scan_far_wider_than_a_band_gives_pymbars_means_and_errors():
    from pymbar import MBAR

    points, counts = 2.0 * np.arange(16), np.tile([600, 900], 8)
    betas = np.repeat(points, counts)
    actions, numbers = np.random.default_rng(1).normal(-betas), times_of(betas)
    mbar = MBAR(np.outer(points, actions), counts, initial_f_k=-(points**2) / 2)
    for beta in -0.5, 15.2, 30.0:
        found = mean_at(beta, betas, actions, numbers, actions)
        expected = mbar.compute_expectations(actions, u_kn=beta * actions)
        assert found.mean == pytest.approx(expected["mu"][0], rel=1e-9)
        assert found.error == pytest.approx(expected["sigma"][0], rel=0.1)


def test_bands_and_batches_change_no_digits(monkeypatch):
    betas = np.repeat(np.arange(40.0), 50)
    actions, numbers = np.random.default_rng(1).normal(-betas), times_of(betas)
    quantities = [*with_cumulants(Quantity("x", numbers, [np.sin(actions)]), 1)]

    def curves():
        found = Reweighting(betas, actions, quantities).at([0, 7.5, 20.1, 39])
        return np.array([[*each.values()] for each in found])

    banded = curves()
    for name, value in {"_LOST_IN_ROUNDING": np.inf, "_NEGLIGIBLE": 1e-28, "_BATCH": 120}.items():
        monkeypatch.setattr(multihistogram, name, value)
    assert banded == pytest.approx(curves(), rel=1e-9)


def test_memory_does_not_grow_as_points_times_fields():
    betas = np.repeat(np.arange(80.0), 400)
    actions, numbers = np.random.default_rng(1).normal(-betas), times_of(betas)
    tracemalloc.start()
    found = mean_at(40.5, betas, actions, numbers, actions)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert abs(found.mean + 40.5) < 3 * found.error < 0.3
    assert most < 80 * actions.nbytes / 4


@pytest.mark.parametrize("lengths", [(5,), (300,), (200, 7, 90), (1, 40)])
@pytest.mark.parametrize("intervals", [(3, 3), (1, 4)])
def test_a_batch_has_the_errors_of_the_gamma_method(lengths, intervals):
    rng = np.random.default_rng(1)
    streams = [{"trajectory": np.cumsum(rng.choice(intervals, n)) * 1.0} for n in lengths]
    numbers = join(streams)["trajectory"]
    rows = [lfilter([1], [1, -a], rng.normal(size=len(numbers))) for a in (-0.6, 0, 0.8, 0.999)]
    expected = [gamma_method(numbers, row).error for row in rows]
    assert autocorrelations(numbers, np.array(rows)).error == pytest.approx(expected, rel=1e-10)


def test_the_huge_actions_of_a_large_lattice_cost_no_digits():
    betas, actions, numbers = three_points()
    large = mean_at(6.0002, 6 + betas / 1e4, 1e9 + 1e4 * actions, numbers, actions)
    assert large == pytest.approx(mean_at(2, betas, actions, numbers, actions), rel=1e-7)


@pytest.mark.parametrize(("distance", "determined"), [(300, True), (3000, False)])
def test_a_cumulant_that_has_lost_its_digits_is_not_determined(distance, determined):
    """The powers are about the mean of two points, which lie so many σ from it."""
    rng, numbers = np.random.default_rng(1), np.arange(1.0, 2001)
    values = rng.normal(np.repeat([-distance, distance], 1000))
    *_, binder = with_cumulants(Quantity("x", numbers, [values]), 1)
    own = replace(binder, trajectories=numbers[:1000], series=[x[:1000] for x in binder.series])
    ((found,),) = map(
        dict.values, Reweighting(np.zeros(1000), rng.normal(size=1000), [own]).at([0])
    )
    assert found.determined == determined


def test_long_chains_give_the_models_curves_and_its_transition():
    rng, model = np.random.default_rng(1), Model()
    streams = [model.stream(rng, b, 30000, every) for b, every in [(4.99, 1), (5.005, 3)]]
    family = BetaFamily(sort_into_points(streams), {})
    for beta, found in family.at([4.993, 5.001]).items():
        for name, exact in model.exact(beta).items():
            mean, error, determined = found[name]
            assert abs(mean - exact) < 3.5 * error < 0.2 * exact, (beta, name)
            assert determined
    for name in "plaquette", "polyakov_abs", "condensate_0":
        peak = family.reweighted_peaks[name]
        assert abs(peak.beta.mean - 5) < 3 * peak.beta.error < 1e-3
        exact = model.exact(5)[f"{name}_susceptibility"]
        assert abs(peak.height.mean - exact) < 3 * peak.height.error
        assert peak.clear


@pytest.mark.slow
def test_the_errors_cover_the_truth_as_often_as_they_should():
    """With τ_int ≈ 10, errors that ignored it would make these pulls four times as wide."""
    rng, model, found = np.random.default_rng(1), Model(), []
    for _ in range(80):
        paces = [(4.995, 1), (4.995, 1), (5.005, 3), (5.005, 3)]
        found.append(misses(model, [model.stream(rng, b, 600, n) for b, n in paces], 4.998)[0])
    for name in model.exact(5):
        values = np.array([np.divide(*each[name]) for each in found if name in each])
        assert len(values) > 75
        # 80 pulls fix this share to 0.052, their width to 8% and their mean to 0.11.
        assert np.mean(abs(values) < 1) == pytest.approx(0.683, abs=0.16), name
        if not name.endswith("binder"):  # In so short a chain its pulls have long tails.
            assert np.sqrt(np.mean(values**2)) == pytest.approx(1, abs=0.27), name
            assert abs(np.mean(values)) < 0.4, name


@pytest.mark.thorough
def test_the_errors_of_a_peak_are_its_scatter():
    """100 scans fix each ratio to 7%."""
    rng, model, found = np.random.default_rng(1), Model(), []
    numbers = times_of(betas := np.repeat([4.99, 5.0, 5.01], 2000))
    for _ in range(100):
        rows = join([model.history(rng, beta, 2000) for beta in (4.99, 5.0, 5.01)])
        _, chi, _ = with_cumulants(Quantity("x", numbers, [rows["plaquette"]]), 2048)
        reweighting = Reweighting(betas, 12288 * rows["gauge_action"], [chi])
        peak = reweighting.peaks([chi.name], np.linspace(4.99, 5.01, 9))[chi.name]
        found.append([peak.beta[:2], peak.height[:2]])
    means, errors = np.transpose(found)
    off = means - [[5], [model.exact(5)["plaquette_susceptibility"]]]
    assert np.linalg.norm(errors, axis=1) == pytest.approx(np.linalg.norm(off, axis=1), rel=0.22)


@pytest.mark.thorough
def test_sound_streams_are_seldom_said_to_disagree():
    """The test aims at one false alarm in 1000. At that rate three in 300 have a chance of 0.4%."""
    rng = np.random.default_rng(1)
    found = [disagreement([Model().stream(rng, 5.0, 500) for _ in "ab"]) for _ in range(300)]
    assert sum(map(bool, found)) < 3


def test_streams_that_are_two_sigma_apart_are_named():
    rng = np.random.default_rng(1)
    for _ in range(20):
        streams = [SMOOTH.stream(rng, beta, 300) for beta in (5.0, 5.0, 5.04)]
        assert streams[2].name in disagreement(streams).message
