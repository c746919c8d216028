import json

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import expm
from scipy.optimize import minimize

from prhmc.domain.rng import Rng
from prhmc.fields.smearing import smear_spatial_links
from prhmc.measure.agenda import agenda_on
from prhmc.observables.wilson_loops import WilsonLoops
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.survey import SurveyParameters
from tests import improved, oracles
from tests.support import gather_matrices, gauge_field


def loops(lattice, whole, **keys):
    survey = SurveyParameters(measure=MeasureTable.of(WilsonLoops(**keys)))
    (samples,) = agenda_on(lattice, survey).take(gauge_field(lattice, whole), Rng(0, 0)).samples
    return samples["wilson_loops"][0]


def plain_loop(links, r, t):
    paths = ([(i, 1)] * r + [(3, 1)] * t + [(i, -1)] * r + [(3, -1)] * t for i in range(3))
    return np.mean([np.einsum("...ii", improved.walk(links, path)).real for path in paths]) / 3


def spatial_staples(links, mu):
    sides = [(nu, sign) for nu in range(3) if nu != mu for sign in (1, -1)]
    return sum(improved.walk(links, [(nu, s), (mu, 1), (nu, -s)]) for nu, s in sides)


def smeared(lattice, whole, *how):
    return gather_matrices(lattice, smear_spatial_links(gauge_field(lattice, whole), *how).data)


@pytest.mark.mpi
def test_the_loops_are_the_traces_of_their_paths(make_lattice):
    lattice = make_lattice((6, 6, 8, 4))
    whole = oracles.random_links(lattice.size, 1, roughness=0.2)
    expected = [[plain_loop(whole, r, t) for t in (1, 2)] for r in (1, 2, 3)]
    assert loops(lattice, whole) == pytest.approx(np.array(expected), abs=1e-14)


@pytest.mark.mpi
@pytest.mark.parametrize("smearing", ["ape", "stout"])
def test_smeared_loops_are_gauge_invariant_and_the_same_on_any_ranks(make_lattice, smearing):
    lattice, alone = (make_lattice((4, 4, 4, 4), comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    whole = oracles.random_links(lattice.size, 1)
    rotated = oracles.gauge_transform(whole, oracles.random_su3(np.random.default_rng(2), [4] * 4))
    found = loops(lattice, whole, smearing=smearing, steps=2)
    assert loops(lattice, rotated, smearing=smearing, steps=2) == pytest.approx(found, abs=1e-12)
    assert loops(alone, whole, smearing=smearing, steps=2).tobytes() == found.tobytes()
    assert np.all(found > 1.2 * loops(lattice, whole))


def test_a_stout_step_turns_only_the_spatial_links(lattice):
    whole = oracles.random_links(lattice.size, 1)
    expected = whole.copy()
    for mu in range(3):
        turn = 0.1 * spatial_staples(whole, mu) @ oracles.dagger(whole[..., mu, :, :])
        turn = (turn - oracles.dagger(turn)) / 2
        turn -= np.einsum("...ii", turn)[..., None, None] * np.eye(3) / 3
        expected[..., mu, :, :] = expm(turn) @ whole[..., mu, :, :]
    assert smeared(lattice, whole, "stout", 1, 0.1) == pytest.approx(expected, abs=1e-13)


def test_an_ape_step_finds_the_highest_maximum_in_su3_even_on_a_random_field(lattice):
    """With M = A diag(σ) B, the maximum is at A diag(exp iθ) B, and only θ is left to search."""
    whole = oracles.random_links(lattice.size, 1, roughness=3)
    found = smeared(lattice, whole, "ape", 1, 0.7)
    assert np.array_equal(found[..., 3, :, :], whole[..., 3, :, :])
    sums, x = whole[..., 0, :, :] + 0.7 * spatial_staples(whole, 0), found[..., 0, :, :]
    assert np.linalg.det(x) == pytest.approx(np.ones(x.shape[:4]), abs=1e-12)
    reached = np.einsum("...ij,...ij", x, sums.conj()).real.ravel()
    grid = np.mgrid[-np.pi : np.pi : 40j, -np.pi : np.pi : 40j].reshape(2, -1)
    for m, value in zip(sums.reshape(-1, 3, 3)[:60], reached, strict=False):
        sigma, phase = np.linalg.svd(m, compute_uv=False), np.angle(np.linalg.det(m))

        def loss(theta, sigma=sigma, phase=phase):
            return -sigma @ np.cos([theta[0], theta[1], phase + theta[0] + theta[1]])

        best = minimize(loss, grid[:, np.argmin(loss(grid))], tol=1e-10)
        assert value == pytest.approx(-best.fun, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), [0.56352868, 0.12989594, 0.34471249, 0.04119701]),
        (("ape", 2, 0.4), [0.62676027, 0.15574711, 0.48345396, 0.05972748]),
        (("stout", 3, 0.1), [0.62461427, 0.15355780, 0.47286126, 0.05769975]),
    ],
)
def test_the_loops_of_a_sample_field_are_milcs(cli, sample_configs, options, expected):
    flags = zip(["--loop-smearing", "--loop-steps", "--loop-weight"], options, strict=False)
    words = [word for pair in flags for word in pair]
    output = cli("measure", sample_configs / "milc_l4448", "--wilson-loops", *words, "--json")
    found = np.array(json.loads(output.out)["wilson_loops"])
    assert found[:, [0, 3]].ravel() == pytest.approx(expected, rel=1e-6)
