"""What the benchmarks report must be consistent. How fast anything is is not tested."""

import json

import pytest

from tests.support import SMALL, prhmc, write_run_file


def test_bench_counts_the_work_and_accounts_for_the_time(cli, tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    result = json.loads(cli("bench", run_file, "--size", "4x4x2x2", "--rounds", 1, "--json").out)
    assert (result["size"], result["oversubscribed"]) == ([4, 4, 2, 2], False)
    # The links of so small a lattice are completed, to 18 reals.
    for precision, size in ("double", 8 * 18 * 8 + 96), ("single", 8 * 18 * 4 + 48):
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


@pytest.mark.jobs
def test_bench_times_the_messages_of_several_ranks():
    output = prhmc("bench", "--size", "4x4x4x4", "--rounds", 1, "--json", ranks=2).stdout
    cg = json.loads(output)["parts"]["cg single, 1 shift"]
    assert 0 < cg["halo_share"] < 1
    assert cg["sum_share"] == 0  # On two ranks the sums travel in the halos' messages.
