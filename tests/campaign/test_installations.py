"""Two installations, one with h5py's mpio driver and one without, share a run folder."""

import os
import subprocess
from pathlib import Path

import h5py
import pytest

from tests.support import SMALL, assert_same_chain, command, environment, prhmc, write_run_file

pytestmark = pytest.mark.jobs


@pytest.fixture
def programs():
    if "PRHMC_OTHER_ENVIRONMENT" not in os.environ:
        pytest.skip("needs a second installation, which scripts/test-mpio makes")
    return Path(os.environ["PRHMC_OTHER_ENVIRONMENT"], "bin")


@pytest.mark.parametrize("theirs", ["launcher", "library"])
def test_the_other_mpis_launcher_is_explained(tmp_path, programs, theirs):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    line = command("run", run_file, "--out", tmp_path / "out", ranks=2)
    line[0 if theirs == "launcher" else 3] = programs / (
        "mpiexec" if theirs == "launcher" else "python"
    )
    job = subprocess.run(
        line, env=environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert (job.returncode, job.stderr.count("prhmc: A launcher from")) == (2, 1), job.stderr
    assert not (tmp_path / "out").exists()


def test_each_installation_continues_from_the_others_checkpoint(tmp_path, programs):
    def other(*arguments):
        line = [programs / "mpiexec", "-n", "2", programs / "python", *map(str, arguments)]
        return subprocess.check_output(line, env=environment(), stdin=subprocess.DEVNULL, text=True)

    has_mpio = "True" in other("-c", "import h5py; print(h5py.get_config().mpi)")
    assert has_mpio != h5py.get_config().mpi

    tables = {"lattice": {"size": [4, 2, 6, 8]}, "gauge": {"beta": 5}}
    run_file = write_run_file(tmp_path / "run.toml", run={"thermalization": 1}, **tables)
    run = "run", run_file, "--trajectories"
    prhmc(*run, 3, "--out", tmp_path / "alone")
    prhmc(*run, 1, "--out", tmp_path / "shared", "--grid", "2x1x1x2", ranks=4)
    assert "Continuing" in other("-m", "prhmc", *run, 2, "--out", tmp_path / "shared")
    assert "Continuing" in prhmc(*run, 3, "--out", tmp_path / "shared", ranks=3).stdout
    assert_same_chain(tmp_path / "shared", tmp_path / "alone")
