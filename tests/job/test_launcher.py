"""The process's surroundings."""

import os
import subprocess

import pytest

from tests.support import SMALL, command, environment, prhmc, write_run_file


@pytest.mark.parametrize("arguments", [["approx", "--help"], ["init", "run.toml"], ["status", "."]])
@pytest.mark.thorough
def test_a_reader_that_has_gone_changes_nothing(tmp_path, arguments):
    """That is what `head` does."""
    results = []
    for name in "read", "unread":
        (tmp_path / name).mkdir()
        reader, writer = os.pipe()
        if name == "unread":
            os.close(reader)
        options = {"stdout": writer, "stderr": subprocess.PIPE, "env": environment()}
        job = subprocess.run(command(*arguments), cwd=tmp_path / name, **options)
        results.append((job.returncode, job.stderr, os.listdir(tmp_path / name)))
        for end in [writer] + [reader] * (name == "read"):
            os.close(end)
    assert results[0] == results[1]


@pytest.mark.thorough
def test_a_command_in_an_interactive_step_is_one_rank(tmp_path):
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    assert "1 rank(s)" in prhmc("run", run_file, "--dry-run", **step).stdout
