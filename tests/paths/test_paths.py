"""The fused programs, against NumPy's paths, the tape played in NumPy, and numerical gradients."""

from functools import partial

import numpy as np
import pytest

from prhmc.fields import programs
from prhmc.paths.quarks import hisq
from prhmc.paths.smearing import fat, stout
from prhmc.paths.walks import clover, loops_by_corners, parallelograms, plaquettes, rectangles, walk
from tests import improved, oracles, taped
from tests.support import bundle_of, gather_bundle, gather_matrices, gauge_field

X, Y, Z, T = ((mu, 1) for mu in range(4))
x, y, z, t = ((mu, -1) for mu in range(4))
PATHS = [(X,), (z,), (Y, X), (X, y), (t, t, Y), (X, Y, x, y), (y, Z, x, T, T, z), (T,) * 5]
PRECISIONS = [(np.float64, 1e-13), (np.float32, 2e-6)]


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.mpi
@pytest.mark.parametrize("path", PATHS, ids=str)
@pytest.mark.sampled
def test_a_walk_and_its_force_follow_the_path(lattice, path):
    whole, other = (oracles.random_links(lattice.size, seed) for seed in (1, 2))
    u, given = gauge_field(lattice, whole).bundle(), other[..., :1, :, :]

    def formula(u):
        return [walk(u, *path)]

    walked = gather_bundle(lattice, programs.compute(lattice, formula, u))
    assert np.abs(walked[..., 0, :, :] - improved.walk(whole, path)).max() < 1e-14

    slopes = programs.pull_back(lattice, formula, [u, bundle_of(lattice, given)])
    force = gauge_field(lattice, 0 * whole).data
    programs.push(lattice, force, 1.0, None, [u, slopes])
    direction = oracles.random_algebra(np.random.default_rng(3), whole.shape[:5])
    ahead, behind = (
        np.vdot(improved.walk(oracles.exponential(1j * s * direction) @ whole, path), given)
        for s in (1e-5, -1e-5)
    )
    found = -np.vdot(direction, gather_matrices(lattice, force)).real
    assert found == pytest.approx((ahead - behind).real / 2e-5, rel=1e-7)


@pytest.mark.mpi
def test_the_smearings_are_the_sums_over_their_paths(lattice):
    whole, weights = oracles.random_links(lattice.size, 1), (0.9, 0.3, -0.2, 0.1, 0.4)
    for formula, expected in [
        (lambda u: fat(u, *weights), improved.fat(whole, *weights)),
        (lambda u: stout(u, 0.4), improved.stout(whole, 1, 0.4)),
    ]:
        found = programs.compute(lattice, formula, gauge_field(lattice, whole).bundle())
        assert np.abs(gather_bundle(lattice, found) - expected).max() < 1e-13


STAGES = {
    **{f"hisq {n}": stage for n, stage in enumerate(hisq().smearing)},
    "naik": lambda u: hisq().with_naik([*u, *u[::-1], *u[1:], u[0]], -0.3),
    "stout": partial(stout, rho=0.15),
    "strong stout": partial(stout, rho=1.0),
    "clover": lambda u: [clover(u, 0, 3) @ clover(u, 1, 2)],
}


@pytest.mark.mpi
@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.sampled
def test_a_fused_stage_and_its_slopes_are_the_tapes(lattice, stage):
    rng, formula = np.random.default_rng(2), STAGES[stage]
    whole = oracles.random_links(lattice.size, 1)
    whole = whole + 0.1 * oracles.random_algebra(rng, whole.shape[:5])  # not unitary
    played = taped.Played([formula], whole)
    given = oracles.random_su3(rng, played.result.shape[:5])
    slopes = played.slopes(given)
    for dtype, tolerance in PRECISIONS:
        u, g = (bundle_of(lattice, field, dtype) for field in (whole, given))
        found = programs.compute(lattice, formula, u), programs.pull_back(lattice, formula, [u, g])
        assert found[0].dtype == found[1].dtype == dtype
        assert relative_error(gather_bundle(lattice, found[0]), played.result) < tolerance
        assert relative_error(gather_bundle(lattice, found[1]), slopes) < tolerance


@pytest.mark.mpi
@pytest.mark.parametrize("by_corners", [True, False])
@pytest.mark.parametrize("weights", [(-0.04, 0.3), (0, 0), (-0.05, 0)])
@pytest.mark.sampled
def test_a_fused_gauge_force_is_the_tapes(lattice, weights, by_corners):
    def loops(u):
        return [plaquettes(u) + weights[0] * rectangles(u) + weights[1] * parallelograms(u)]

    fused = (lambda u: [loops_by_corners(u, *weights)]) if by_corners else loops

    whole = oracles.random_links(lattice.size, 1)
    played = taped.Played([loops], whole)
    expected = taped.force(whole, played.slopes(np.eye(3) + 0 * played.result))
    for dtype, tolerance in PRECISIONS:
        links, force = gauge_field(lattice, whole), gauge_field(lattice, 0 * whole).data
        programs.push(lattice, force, 1.0, fused, [links.bundle(dtype)])
        assert relative_error(gather_matrices(lattice, force), expected) < tolerance
