import numpy as np
import pyerrors
import pytest
from scipy.signal import lfilter

from benchmarks.short_chains import one_mode, two_modes
from prhmc.statistics.autocorrelation import gamma_method, gamma_methods
from prhmc.statistics.batches import autocorrelations
from prhmc.statistics.series import join


def process(rng, memory, length):
    """Of unit variance, with ρ(t) = memory^t."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=length + 200))[200:]


@pytest.mark.parametrize("memory", [-0.5, 0, 0.6, 0.98])
@pytest.mark.parametrize("count", [5, 6, 31, 2000])
def test_even_samples_give_the_numbers_of_pyerrors(memory, count):
    values = process(np.random.default_rng(1), memory, count)
    expected = pyerrors.Obs([values], ["a"])
    expected.gamma_method()
    found = gamma_method(7 + 3.0 * np.arange(count), values)
    assert found.error == pytest.approx(expected.dvalue, rel=1e-9)
    assert found.tau_int == pytest.approx(3 * expected.e_tauint["a"], rel=1e-9)


@pytest.mark.parametrize(
    "numbers",
    [
        np.r_[0:2000, 2000:8000:20],
        np.r_[0:6000:20, 6000:8000],
        np.r_[0:4000:2, 4000:8000:3],
        np.r_[0:4000:4, 4001:8000:7],
        np.r_[0:30, 30:8000:5],
        np.r_[0:2000, 6000:8000],
    ],
    ids=["sparser", "denser", "2 then 3", "4 then 7", "dense at first", "a pause"],
)
@pytest.mark.sampled
def test_uneven_samples_give_the_true_error_and_time(numbers):
    """The variance of the mean is Σ ρ(t_i − t_j) / N². The mean of 150 estimates is good to 2%."""
    rng, powers = np.random.default_rng(1), 0.9 ** np.arange(8000)
    exact = np.sqrt(sum(powers[abs(numbers - n)].sum() for n in numbers)) / len(numbers)
    found = autocorrelations(1.0 * numbers, one_mode(9.5).draw(rng, (150, 8000))[:, numbers])
    assert np.mean(found.error) == pytest.approx(exact, rel=0.07)
    assert np.mean(found.tau_int) == pytest.approx(9.5, rel=0.12)


@pytest.mark.parametrize(
    ("tau", "streams"),
    [
        (50, [np.r_[0:40, 40:5000:20]]),
        (0.5, [np.r_[0:40, 40:5000:20]]),
        (50, [np.r_[0:1000], np.r_[0:5000:20]]),
        (50, [np.r_[0:5000:5], np.r_[0:5000:20], np.r_[0:3000:7]]),
        (50, [np.unique(np.r_[0:5000:20, 33, 1001, 1002])]),
    ],
    ids=["dense at first", "independent", "two intervals", "three intervals", "strays"],
)
@pytest.mark.sampled
def test_a_few_dense_samples_do_not_set_the_window(tau, streams):
    """The root mean square of 100 errors is good to 2%."""
    rng, memory = np.random.default_rng(1), (2 * tau - 1) / (2 * tau + 1)
    pairs = sum(np.sum(memory ** abs(t[:, None] - t)) for t in streams)
    squares = []
    for _ in range(100):
        tables = [{"trajectory": 1.0 * t, "x": process(rng, memory, 5000)[t]} for t in streams]
        squares.append(gamma_method(*join(tables).values()).error ** 2)
    assert np.sqrt(np.mean(squares) / pairs) * sum(map(len, streams)) == pytest.approx(1, abs=0.1)


def test_a_slow_tail_behind_noise_is_summed():
    """Wolff's own window gives 0.85 of the error. The mean of 200 is good to 1%."""
    tailed = two_modes(0.5, 10, 0.15)
    found = autocorrelations(np.arange(2000.0), tailed.draw(np.random.default_rng(1), (200, 2000)))
    assert np.mean(found.error**2) ** 0.5 > 0.93 * np.sqrt(2 * tailed.tau / 2000)


@pytest.mark.parametrize("numbers", [np.r_[0:3000], np.r_[0:300, 300:3000:10]])
def test_series_that_are_taken_together_keep_their_own_numbers(numbers):
    """They differ in their windows, in the width of their cells, and in their trajectories."""
    rng, times = np.random.default_rng(1), 1.0 * numbers
    series = [(times, process(rng, memory, 3000)[numbers]) for memory in (0, 0.99, 0.7)]
    series[1:1] = [(times, 0 * times + 0.1), (times[:50], rng.normal(size=50))]
    for together, pair in zip(gamma_methods(series), series, strict=True):
        alone = gamma_method(*pair)
        for name in "error", "tau_int", "window", "spacing":
            assert getattr(together, name) == pytest.approx(getattr(alone, name), rel=1e-10)


def test_huge_and_sparse_numbers_need_no_grid_of_their_own():
    """One with a place for every trajectory would take 30 GB."""
    values, numbers = process(np.random.default_rng(1), 0.6, 400), np.arange(400.0)
    spread = np.r_[0, 1, 10**6 * numbers[2:-1], 4 * 10**9]
    expected = gamma_method(numbers, values).error
    assert gamma_method(spread, values).error == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("memory", [0.5, 0.995])
def test_rho_reaches_three_windows(memory):
    values = process(np.random.default_rng(1), memory, 9000)
    found, x = gamma_method(2.0 * np.arange(9000), values), values - values.mean()
    expected = [np.mean(x[t:] * x[: 9000 - t]) / x.var() for t in range(len(found.rho))]
    assert found.separations[-1] > 3 * found.window
    assert found.rho == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("counts", [(5, 5), (300, 2000, 41)])
def test_streams_give_the_numbers_of_pyerrors_replicas(counts):
    """If their means agree, as pyerrors takes off each one's own."""
    rng = np.random.default_rng(1)
    streams = [values - values.mean() for values in (process(rng, 0.8, n) for n in counts)]
    expected = pyerrors.Obs(streams, [f"a|{k}" for k in range(len(counts))])
    expected.gamma_method()
    table = join([{"trajectory": len(x) + 3.0 * np.arange(len(x)), "x": x} for x in streams])
    found = gamma_method(table["trajectory"], table["x"])
    assert found.error == pytest.approx(expected.dvalue, rel=1e-9)
    assert found.tau_int == pytest.approx(3 * expected.e_tauint["a"], rel=1e-9)


def test_the_error_of_streams_that_disagree_reflects_their_distance():
    """Deviations from each stream's own mean would give 0.002."""
    rng = np.random.default_rng(1)
    table = join([{"trajectory": np.arange(1e3), "x": rng.normal(x, 0.1, 1000)} for x in (-1, 1)])
    assert gamma_method(table["trajectory"], table["x"]).error > 0.4


def test_single_samples_of_several_streams_are_independent():
    table = join([{"trajectory": np.ones(1), "x": np.array([x])} for x in (1.0, 2, 3, 4, 5)])
    assert gamma_method(table["trajectory"], table["x"]).error == pytest.approx(np.sqrt(2.5 / 5))
