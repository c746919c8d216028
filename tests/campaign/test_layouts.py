"""The same bits on any layout, through the command line."""

from functools import partial

import pytest

from prhmc.cli import main
from tests.support import assert_same_chain, prhmc, write_run_file

pytestmark = pytest.mark.jobs
slow = partial(pytest.param, marks=pytest.mark.slow)

# Heavy quarks and few steps keep the solves short: ranks that share a core wait long for messages.
SHORT = {
    "gauge": {"beta": 5.2},
    "quarks": [{"mass": 1.0, "flavors": 2, "degree": 2}],
    "md": {"length": 0.3, "steps": 2, "gauge_steps": 1},
    "solver": {"force_tolerance": 1e-4, "action_tolerance": 1e-7},
    "measure": {"eigenvalues_every": 3, "eigenvalue_tolerance": 1e-2},
    "run": {"start": "hot", "seed": 7, "thermalization": 1, "trajectories": 2},
}
RUNS = {
    "noisy": SHORT | {"lattice": {"size": [4, 6, 8, 12]}},
    "polynomial": SHORT
    | {
        "lattice": {"size": [4, 2, 6, 8]},
        "quarks": [{"mass": 1, "flavors": 2, "force": "polynomial", "spectrum": [1, 9]}],
    },
    "r": SHORT
    | {
        "lattice": {"size": [4, 2, 6, 8]},
        "md": SHORT["md"] | {"integrator": "r"},
        "accept": {"method": "none"},
    },
    "cube": SHORT | {"lattice": {"size": [4, 4, 4, 4]}},
    "metropolis": SHORT
    | {
        "lattice": {"size": [8, 4, 2, 6]},
        "quarks": [{"mass": 1.0, "flavors": 4}, {"mass": 1.5, "flavors": 1, "pseudofermions": 2}],
        "accept": {"method": "metropolis"},
    },
}
RUNS["preconditioned"] = RUNS["polynomial"] | {
    "quarks": [{"mass": 0.8, "flavors": 2, "preconditioning": [1.5], "levels": [0, 1]}],
    "md": SHORT["md"] | {"integrator": "force-gradient", "steps": 1},
}
RUNS["factors"] = RUNS["polynomial"] | {
    "quarks": [{"mass": 0.8, "flavors": 2}, {"mass": 1.0, "flavors": 1}],
    "factors": [{"masses": [0.8, 1, 2], "flavors": [2, 1, -3]}, {"masses": 2, "flavors": 3}],
    "solver": SHORT["solver"] | {"force_ceiling": 8},
}
RUNS["hisq"] = SHORT | {
    "lattice": {"size": [4, 2, 6, 8]},
    "gauge": {"action": "symanzik", "beta": 6.0, "u0": 0.86},
    "fermions": {"action": "hisq"},
    "quarks": [{"mass": 0.8, "flavors": 2}, {"mass": 1.0, "flavors": 1, "naik_epsilon": "auto"}],
    "measure": {"pion_every": 3, "flow_every": 3, "flow_time": 0.04},
}
RUNS["stout"] = RUNS["hisq"] | {"fermions": {"action": "stout"}, "quarks": SHORT["quarks"]}
RUNS["background"] = RUNS["hisq"] | {
    "lattice": {"size": [4, 4, 2, 4]},
    "gauge": {"action": "iwasaki", "beta": 8.0},
    "fermions": {"action": "hisq", "magnetic_flux": 1},
    "quarks": [
        {"mass": 0.8, "flavors": 1, "charge": "2/3", "imaginary_mu": 0.1},
        {"mass": 0.8, "flavors": 1, "charge": "-1/3"},
    ],
    "measure": RUNS["hisq"]["measure"]
    | {"flow_action": "zeuthen", "density_every": 3, "density_sources": 2},
}
RUNS["r0"] = RUNS["r"] | {"md": SHORT["md"] | {"integrator": "r0"}}
RUNS["polynomial metropolis"] = RUNS["polynomial"] | {"accept": {"method": "metropolis"}}


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    """The run file and its finished folder, made once for each kind of run."""
    base = tmp_path_factory.mktemp("layouts")

    def get(name):
        run_file = write_run_file(base / f"{name}.toml", **RUNS[name])
        if not (base / name).exists():
            assert main(["run", str(run_file), "--out", str(base / name)]) == 0
        return run_file, base / name

    return get


@pytest.mark.parametrize(
    ("name", "ranks", "grid"),
    [
        ("noisy", 2, "2x1x1x1"),
        slow("noisy", 3, "1x3x1x1"),
        ("noisy", 2, "1x1x2x1"),
        slow("noisy", 2, "1x1x1x2"),
        slow("noisy", 4, "1x1x4x1"),
        slow("noisy", 4, "2x1x1x2"),
        ("metropolis", 2, "1x2x1x1"),
        ("metropolis", 3, "1x1x1x3"),
        slow("polynomial", 4, "2x1x1x2"),
        slow("r", 4, "2x1x1x2"),
        ("preconditioned", 2, "2x1x1x1"),
        ("factors", 2, "1x1x1x2"),
        ("hisq", 4, "1x1x1x4"),  # A hop of three links passes over a whole rank.
        slow("hisq", 2, "2x1x1x1"),
        ("hisq", 4, "2x1x1x2"),
        ("background", 2, "2x1x1x1"),
        ("stout", 3, "1x1x3x1"),
        ("r0", 2, "1x1x1x2"),
        ("polynomial metropolis", 2, "1x1x1x2"),
        slow("cube", 16, "2x2x2x2"),
    ],
)
@pytest.mark.sampled
def test_the_chain_is_the_same_on_any_grid(on_one_rank, tmp_path, name, ranks, grid):
    run_file, reference = on_one_rank(name)
    output = prhmc("run", run_file, "--out", tmp_path, "--grid", grid, ranks=ranks).stdout
    assert output.count(f"on a {grid} grid") == 1
    assert_same_chain(tmp_path, reference)


@pytest.mark.parametrize(
    ("ranks", "grid", "variables"),
    [
        (2, "1x1x1x2", {"PRHMC_SHARED_MEMORY": "0"}),
        slow(4, "2x1x1x2", {"MPIR_CVAR_NUM_CLIQUES": "2"}),  # MPICH pretends to have two nodes.
        # With these nodes, two of the ranks get new numbers.
        slow(4, "2x1x1x2", {"MPIR_CVAR_NUM_CLIQUES": "2", "MPIR_CVAR_CLIQUES_BY_BLOCK": "1"}),
    ],
)
def test_the_chain_is_the_same_however_messages_go(on_one_rank, tmp_path, ranks, grid, variables):
    run_file, reference = on_one_rank("preconditioned")
    prhmc("run", run_file, "--out", tmp_path, "--grid", grid, ranks=ranks, **variables)
    assert_same_chain(tmp_path, reference)


@pytest.mark.parametrize("name", ["noisy", slow("metropolis")])
def test_the_chain_is_the_same_after_restarts_on_other_grids(on_one_rank, tmp_path, name):
    run_file, reference = on_one_rank(name)
    prhmc("run", run_file, "--out", tmp_path, "--trajectories", 0, "--grid", "2x1x1x1", ranks=2)
    prhmc("run", run_file, "--out", tmp_path, "--trajectories", 1, ranks=4)
    assert "Continuing after trajectory 2" in prhmc("run", run_file, "--out", tmp_path).stdout
    assert_same_chain(tmp_path, reference)
