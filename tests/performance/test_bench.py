"""What the benchmarks report must be consistent. How fast anything is is not tested."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from benchmarks.model import Model, grown
from tests.support import SMALL, environment, prhmc, write_run_file

SCALING = Path(__file__).parents[2] / "scripts/scaling"


def test_bench_counts_the_work_and_accounts_for_the_time(cli, tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    result = json.loads(cli("bench", run_file, "--size", "4x4x2x2", "--rounds", 1, "--json").out)
    assert (result["size"], result["oversubscribed"]) == ([4, 4, 2, 2], False)
    for precision, size in ("double", 8 * 13 * 8 + 96), ("single", 8 * 13 * 4 + 48):
        dslash = result["parts"][f"dslash {precision}"]
        assert dslash["gflops"] * dslash["ns_per_site"] == pytest.approx(570)
        rate = dslash["bandwidth_share"] * result["bandwidth_gb_per_s"][precision]
        assert rate * dslash["ns_per_site"] == pytest.approx(size)
    whole = result["trajectory"]
    assert sum(whole["activities"].values()) == pytest.approx(whole["seconds"])
    assert {"force solves", "gauge force", "noisy correction"} < set(whole["activities"])
    # One sum and two halos an iteration, and a few more for each solve. The heatbath's two sources
    # share theirs.
    assert 0.9 < whole["traffic"]["sums"] / whole["cg_iterations"] < 1.3
    assert 2 < whole["traffic"]["exchanges"] / whole["cg_iterations"] < 3


def test_bench_prints_a_table_for_a_quenched_run_too(cli, tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL | {"quarks": []})
    table = cli("bench", run_file, "--rounds", 1).out
    assert all(text in table for text in ["Gflop/s", "cg double, 7 shifts", "link updates"])


def test_bench_refuses_a_size_that_cannot_be(cli):
    assert "even" in cli("bench", "--size", "4x4x4x5", status=2).err


def test_the_model_adds_up_messages_as_documented():
    traffic = {"exchanges": 100, "sums": 50, "bytes_per_face_block": 20000}
    model = Model({4**4: 3e-6, 16**4: 1e-6}, traffic, latency=1e-6, bandwidth=1e9)
    assert model.seconds([16] * 4, 1) == pytest.approx(16**4 * 1e-6)
    # 4096 ranks on 32⁴ have 4⁴ each. Any good grid cuts every direction more than once.
    expected = 4**4 * 3e-6 + 100 * 8e-6 + 20000 * 8 * 8 / 1e9 + 50 * 12e-6
    assert model.seconds([32] * 4, 4096) == pytest.approx(expected)
    assert grown((8, 8, 8, 8), 12) == (8, 24, 16, 16)


@pytest.mark.jobs
def test_a_scaling_study_marks_its_model_and_its_oversubscribed_points(tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    arguments = "--ranks 1,2 --strong 4x4x4x4 --weak 2x2x2x2 --latency 2 --bandwidth 5 --out here"
    one_core = f"taskset -c {min(os.sched_getaffinity(0))} mpiexec -n {{ranks}}"
    command = [SCALING, run_file, "--launcher", one_core, *arguments.split()]
    table = subprocess.check_output(command, cwd=tmp_path, env=environment(), text=True)
    points = json.loads((tmp_path / "here/scaling.json").read_text())
    real = [(p["source"], p["ranks"], p["efficiency"]) for p in points if p["source"] != "model"]
    assert real == [("measured", 1, 1), ("oversubscribed", 2, None)] * 2
    assert (points[-1]["ranks"], points[-1]["size"]) == (4096, [16] * 4)
    assert 0 < points[-1]["efficiency"] < 1
    assert "Model rows are no measurements" in table
    assert (tmp_path / "here/scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.jobs
def test_bench_times_the_messages_of_several_ranks():
    output = prhmc("bench", "--size", "4x4x4x4", "--rounds", 1, "--json", ranks=2).stdout
    cg = json.loads(output)["parts"]["cg single, 1 shift"]
    assert 0 < cg["halo_share"] < cg["halo_share"] + cg["sum_share"] < 1
