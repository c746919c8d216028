"""Whole ensembles against MILC's exact algorithms (milc_qcd at 1e11e121, double precision)."""

import json
import math
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import prhmc, write_run_file

pytestmark = [pytest.mark.slow, pytest.mark.jobs]

# Flavours: the mass, then the plaquette and the condensate with their errors, at β = 4.5 on 4⁴.
MILC = {
    2: (0.05, (0.35151, 0.00021), (1.372, 0.003)),
    4: (0.1, (0.36211, 0.00031), (1.367, 0.002)),
}
# (Flavours, rule, integrator): the steps, and how the determinant is split. One pseudofermion for
# four flavours is conventional HMC, which needs a finer step. Two give the noisy rule something to
# correct.
SPLIT = {"preconditioning": [0.3], "levels": [0, 1]}
CG, CHEBYSHEV = {"force_tolerance": 1e-5}, {"force_tolerance": 2e-3, "force_ceiling": 6.5}
CASES = {
    (4, "noisy", "omelyan"): (7, {"pseudofermions": 2}),
    (2, "noisy", "omelyan"): (10, {}),
    (2, "metropolis", "omelyan"): (10, {}),
    (4, "metropolis", "omelyan"): (16, {}),
    (2, "noisy", "force-gradient"): (7, SPLIT),
    (4, "metropolis", "omelyan4"): (5, {"preconditioning": [0.4]}),
}


def generate(folder, flavors, method, integrator):
    steps, split = CASES[flavors, method, integrator]
    run_file = write_run_file(
        folder / "run.toml",
        lattice={"size": [4, 4, 4, 4]},
        gauge={"beta": 4.5},
        quarks=[{"mass": MILC[flavors][0], "flavors": flavors, **split}],
        md={"integrator": integrator, "steps": steps, "gauge_steps": 1},
        accept={"method": method},
        solver={"action_tolerance": 1e-8, **(CHEBYSHEV if method == "metropolis" else CG)},
        measure={"eigenvalues_every": 0, "condensate_sources": 1},
        # With one seed the chains would share their momenta, and fluctuate together.
        run={
            "start": "hot",
            "seed": 2 + list(CASES).index((flavors, method, integrator)),
            "thermalization": 50,
            "checkpoint_every": 0,
        },
    )
    # The chain grows until it is precise enough, whatever its mean.
    for trajectories in range(2500, 8001, 500):
        prhmc("run", run_file, "--out", folder, "--trajectories", trajectories, timeout=None)
        result = json.loads(prhmc("analyze", folder, "--json").stdout)
        if result["plaquette"]["error"] <= 4e-4:
            break
    return result


@pytest.fixture(scope="module")
def ensembles(tmp_path_factory):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        yield {case: pool.submit(generate, tmp_path_factory.mktemp("run"), *case) for case in CASES}


@pytest.mark.parametrize(("flavors", "method", "integrator"), CASES)
def test_the_ensemble_matches_milc(ensembles, flavors, method, integrator):
    result = ensembles[flavors, method, integrator].result()
    print(flavors, method, integrator, result)
    assert result["plaquette"]["error"] <= 4e-4
    assert_agreement(
        result, dict(zip(["plaquette", "condensate_0"], MILC[flavors][1:], strict=True))
    )


@pytest.mark.parametrize(
    ("flavors", "run"),
    [
        (2, {"trajectories": 1200, "seed": 21}),
        (4, {"trajectories": 1500, "seed": 22, "start": "hot"}),
    ],
)
def test_a_self_tuned_ensemble_matches_milc(tmp_path, flavors, run):
    mass, plaquette, condensate = MILC[flavors]
    run_file = write_run_file(
        tmp_path / "run.toml",
        lattice={"size": [4, 4, 4, 4]},
        gauge={"beta": 4.5},
        quarks=[{"mass": mass, "flavors": flavors}],
        measure={"eigenvalues_every": 0, "condensate_sources": 1},
        run=run | {"thermalization": "auto", "checkpoint_every": 0},
    )
    prhmc("run", run_file, "--out", tmp_path, timeout=None)
    result = json.loads(prhmc("analyze", tmp_path, "--json").stdout)
    assert result["healthy"]
    assert 0.7 < result["acceptance"] < 0.95
    assert result["plaquette"]["error"] <= 7e-4
    assert_agreement(result, {"plaquette": plaquette, "condensate_0": condensate})


def assert_agreement(result, expected):
    assert result["exact"]
    for name, (mean, error) in (expected | {"exp_minus_dh": (1, 0)}).items():
        assert abs(result[name]["mean"] - mean) < 3 * math.hypot(result[name]["error"], error), name


def generate_hisq(folder, method, seed):
    quarks = [(0.1, 2, 0), (0.2, 1, 0), (0.5, 1, -0.151482)]
    run_file = write_run_file(
        folder / "run.toml",
        lattice={"size": [4, 4, 4, 4]},
        gauge={"action": "symanzik", "beta": 5.0, "u0": 0.86372},
        fermions={"action": "hisq"},
        quarks=[{"mass": m, "flavors": n, "naik_epsilon": epsilon} for m, n, epsilon in quarks],
        factors=[{"masses": [0.1, 0.2], "flavors": [2, 1]}],
        md={"steps": 10, "length": 0.8, "gauge_steps": 1},
        accept={"method": method, "lambda_plus": 0.95},
        solver={"force_tolerance": 3e-4, "action_tolerance": 1e-9},
        measure={"eigenvalues_every": 0, "condensate_sources": 1},
        run={
            "start": "hot",
            "seed": seed,
            "thermalization": 60,
            "trajectories": 4000,
            "tune": False,
        },
    )
    prhmc("run", run_file, "--out", folder, timeout=None)
    return json.loads(prhmc("analyze", folder, "--json").stdout)


@pytest.fixture(scope="module")
def hisq_ensembles(tmp_path_factory):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        yield {
            method: pool.submit(generate_hisq, tmp_path_factory.mktemp("run"), method, seed)
            for seed, method in enumerate(["noisy", "metropolis"], 11)
        }


@pytest.mark.parametrize("method", ["noisy", "metropolis"])
def test_the_hisq_ensemble_matches_milc(hisq_ensembles, method):
    result = hisq_ensembles[method].result()
    print(method, result)
    assert result["plaquette"]["error"] <= 6e-4
    milc = [(0.40899, 0.00030), (0.5393, 0.0024), (0.6688, 0.0018), (0.9082, 0.0010)]
    names = "plaquette", "condensate_0", "condensate_1", "condensate_2"
    assert_agreement(result, dict(zip(names, milc, strict=True)))
