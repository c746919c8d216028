"""init, check, status, dry runs, exports and limits."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import prhmc
from prhmc.campaign.checks import examine
from prhmc.cli.commands.init import template
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.runfile import read_run_file, validate
from prhmc.parameters.keys import flat, given
from prhmc.paths.quarks import QUARK_ACTIONS
from tests import support
from tests.support import SMALL, final_links, history_rows, write_run_file

ROOT = Path(__file__).parents[2]


def test_init_writes_every_key_with_its_default_and_overwrites_nothing(cli, tmp_path):
    path = tmp_path / "run.toml"
    cli("init", path)
    required = {"lattice": {"size": [4] * 4}, "gauge": {"beta": 5.3}}
    defaults = validate(required | {"quarks": [{"mass": 0.1, "flavors": 2}]})
    automatic = {"run.thermalization": "auto", "update.method": "auto"}
    assert flat(read_run_file(path)) == flat(defaults) | automatic
    assert not [
        key for key in given(read_run_file(path)) if re.match("md.(?!length)|accept.l", key)
    ]
    assert all(f"{key.split('.')[1]} = " in path.read_text() for key in flat(defaults))
    path.write_text("mine")
    assert "exists already" in cli("init", path, status=2).err
    assert path.read_text() == "mine"


def test_the_manual_names_every_key():
    manual = (ROOT / "docs/run-file.md").read_text()
    keys = flat(validate(tomllib.loads(template())))
    assert [key for key in keys if f"`{key.split('.')[1]}`" not in manual] == []
    assert [name for name in QUARK_ACTIONS if f'`"{name}"`' not in manual] == []


def test_a_dry_run_describes_a_large_job_and_writes_nothing(run, tmp_path):
    output = run("--dry-run", "--grid", "4x4x4x8", lattice={"size": [64, 64, 64, 128]}).out
    assert "512 rank(s) on a 4x4x4x8 grid, each with 16x16x16x16 sites and about" in output
    assert "x^(-1/2) at degree" in output
    assert not (tmp_path / "out").exists()


def test_a_lattice_beyond_the_memory_is_refused_at_once(run, tmp_path):
    assert "Use more nodes" in run(lattice={"size": [4096] * 4}, status=2).err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("force", "degree"), [("rational", 10**6), ("polynomial", 257)])
def test_a_degree_beyond_the_limit_is_refused(run, force, degree):
    quark = {"mass": 0.1, "flavors": 2, "force": force, "degree": degree}
    assert "out of range" in run(quarks=[quark], status=2).err


@pytest.mark.thorough
def test_extreme_seeds_give_different_chains(run, tmp_path):
    seeds = 0, 2**31, 2**32, 2**63, 2**64 - 1
    for seed in seeds:
        run("--trajectories", 0, out=str(seed), run={"seed": seed})
        run("--trajectories", 1, out=str(seed), run={"seed": seed})
    assert len({history_rows(tmp_path / str(seed))[2]["delta_h"] for seed in seeds}) == len(seeds)


@pytest.mark.parametrize("format", ["nersc", "ildg", "milc"])
@pytest.mark.sampled
def test_an_export_holds_the_chains_links_and_can_start_a_run(run, tmp_path, format):
    run("--trajectories", 4, run={"export_every": 2, "export_format": format})
    paths = sorted((tmp_path / "out/configs").glob(f"*.{format}"))
    assert [path.name for path in paths] == [f"000004.{format}", f"000006.{format}"]
    run("--trajectories", 0, out="next", run={"start": str(paths[1]), "thermalization": 0})
    for links in prhmc.read_gauge(paths[1]), final_links(tmp_path / "next"):
        error = np.abs(links - final_links(tmp_path / "out")).max()
        assert error < 1e-6 if format == "milc" else error == 0


def test_exports_can_be_smaller(run, tmp_path):
    small = {"export_every": 7, "export_rows": 2, "export_precision": "single"}
    assert "use nersc or ildg" in run(run=small | {"export_format": "milc"}, status=2).err
    run(run=small | {"export_format": "nersc"})
    path = tmp_path / "out/configs/000007.nersc"
    assert len(path.read_bytes().partition(b"END_HEADER\n")[2]) == 32 * 192
    assert np.abs(prhmc.read_gauge(path) - final_links(tmp_path / "out")).max() < 1e-6


def test_status_summarises_a_campaign(run, cli, tmp_path):
    assert "not a run folder" in cli("status", tmp_path, status=2).err
    run("--trajectories", 2)
    run(md={"steps": 6})
    output = cli("status", tmp_path / "out").out
    for text in "finished", "Trajectory 7 of 7", "From trajectory 5: md.steps: 4 → 6", "is exact":
        assert text in output


@pytest.fixture
def check(cli, tmp_path):
    def call(status, **changes):
        run_file = write_run_file(tmp_path / "run.toml", **SMALL | changes)
        verdict = json.loads(cli("check", run_file, "--json", "--warm-up", 6, status=status).out)
        assert verdict["passed"] == (status == 0)
        return " ".join(entry["name"] for entry in verdict["checks"] if not entry["passed"])

    return call


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"quarks": []},
        {"accept": {"method": "metropolis"}},
        {"quarks": [{"mass": 0.5, "flavors": 3, "force": "polynomial"}]},
        {"accept": {"method": "none"}, "md": {"integrator": "r"}},
    ],
)
@pytest.mark.sampled
def test_check_passes_sound_settings(check, changes):
    assert check(0, **changes) == ""


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"solver": {"force_tolerance": 0.3}}, "quark force"),
        ({"quarks": [{"mass": 0.2, "flavors": 2, "degree": 1}]}, "scatter of the noisy"),
        ({"quarks": [{"mass": 0.5, "flavors": 2, "spectrum": [0.25, 2]}]}, "error of x^(-1/2)"),
        ({"md": {"length": 60, "steps": 400}}, "reversibility"),
    ],
)
@pytest.mark.sampled
def test_check_finds_unsound_settings(check, changes, failure):
    assert failure in check(1, **changes)


def test_check_finds_an_action_that_is_solved_too_roughly(lattice):
    chain = support.make_chain(GaugeField.hot(lattice, Rng(1, 0)), quarks=SMALL["quarks"])
    chain.quarks.precise.tolerance = 1e-2  # On a large lattice an allowed value does this harm.
    assert "error of H from the solver" in [f.name for f in examine(chain) if not f.passed]


@pytest.mark.slow
@pytest.mark.jobs
def test_many_ranks_start_on_an_empty_cache_from_an_installation_that_is_not_written_to(tmp_path):
    """File modes do not bind root, so the test looks for any change instead."""
    installed = tmp_path / "site"
    shutil.copytree(ROOT / "prhmc", installed / "prhmc", ignore=shutil.ignore_patterns("__pyc*"))
    before = support.snapshot(installed)
    tables = {"lattice": {"size": [4] * 4}, "gauge": {"beta": 5}}
    run_file = write_run_file(tmp_path / "run.toml", run={"thermalization": 0}, **tables)
    result = support.prhmc(
        *("run", run_file, "--out", tmp_path / "out", "--trajectories", 1),
        ranks=4,
        program=["-BPm", "prhmc"],
        PYTHONPATH=str(installed),
        PRHMC_CACHE_DIR=str(tmp_path / "cache"),
    )
    assert result.stderr.count("Compiling the kernels") == 1
    assert len(history_rows(tmp_path / "out")) == 1
    assert support.snapshot(installed) == before
    assert list(tmp_path.glob("cache/*/prhmc.kernels.dslash.dslash"))
