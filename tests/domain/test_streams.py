import numpy as np
import pytest
from scipy import stats

from prhmc.domain.rng import Rng
from prhmc.kernels.philox import fill_uniform

SITES = np.arange(20000)


@pytest.mark.parametrize("stream", [(0, 0, 0), (2**64 - 1, 2**63 + 5, 77)])
def test_the_generator_is_numpys_philox(stream):
    ours = np.empty((1, 14))
    fill_uniform(ours, np.array([123456789012]), np.array(stream, dtype=np.uint64))
    # NumPy steps its counter before each block, so it starts at our second.
    counter = np.array([0, 123456789012, stream[2], 0], dtype=np.uint64)
    philox = np.random.Philox(counter=counter, key=np.array(stream[:2], dtype=np.uint64))
    assert np.array_equal(ours[0, 4:], np.random.Generator(philox).random(10))


def test_gaussians_are_normal_and_independent():
    numbers = Rng(1, 1).gaussians(SITES, 4)
    assert stats.kstest(numbers.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.cov(numbers.T) - np.eye(8)).max() < 4 * np.sqrt(2 / len(SITES))


def test_seed_trajectory_purpose_and_site_each_give_other_numbers():
    base = Rng(0, 1)
    streams = [base, Rng(2**31, 1), Rng(2**63, 1), Rng(0, 2)]
    streams += [base.sub("a"), base.sub(1, 11), base.sub(11, 1)]
    rows = [rng.uniforms(SITES, 1)[:, 0] for rng in streams] + [base.uniforms(SITES + 1, 1)[:, 0]]
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4 / np.sqrt(len(SITES))
