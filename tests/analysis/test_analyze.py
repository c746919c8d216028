import json

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import prhmc


def write_history(folder, count, thermalization=0, **columns):
    number = np.arange(1, count + 1)
    table = {"trajectory": number, "thermalizing": number <= thermalization}
    table |= {"accepted": 1, "exact": 1, "violation": 0, "delta_h": 0, "correction": np.nan}
    table |= columns
    rows = np.column_stack([np.broadcast_to(column, count) for column in table.values()])
    lines = [",".join(table), *(",".join(map(str, row)).replace("nan", "") for row in rows)]
    (folder / "history.csv").write_text("\n".join(lines) + "\n")


def test_errors_match_a_process_of_known_autocorrelation(cli, tmp_path):
    """x ← a x + noise has τ_int = (1 + a) / 2(1 − a), and its mean the error 1 / (1 − a)√N."""
    x = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=50000))
    sparse = np.where(np.arange(50000) % 4 == 0, x, np.nan)
    write_history(tmp_path, 50000, plaquette=x, lambda_max=sparse)
    result = json.loads(cli("analyze", tmp_path, "--json").out)
    assert result["plaquette"]["mean"] == pytest.approx(x.mean())
    for name in "plaquette", "lambda_max":
        assert result[name]["tau_int"] == pytest.approx(9.5, rel=0.2)
        assert result[name]["error"] == pytest.approx(10 / np.sqrt(50000), rel=0.1)


def test_thermalisation_is_left_out(cli, tmp_path):
    values = np.array([9, 9, 1, 2, 3, 4, 5, 6])
    late = values < 9
    write_history(
        tmp_path, 8, 2, plaquette=values, exact=late, accepted=values % 2, lambda_max=np.nan
    )
    result = json.loads(cli("analyze", tmp_path, "--json").out)
    assert (result["trajectories"], result["acceptance"], result["exact"]) == (6, 0.5, True)
    assert result["plaquette"]["mean"] == 3.5
    assert "lambda_max" not in result
    few = json.loads(cli("analyze", tmp_path, "--json", "--skip", 4).out)
    assert few["plaquette"] == {"mean": 5.5, "error": None, "tau_int": None}


def test_the_noisy_check_includes_the_correction(cli, tmp_path):
    write_history(tmp_path, 6, delta_h=np.log(2), correction=3)
    assert "1.5" in cli("analyze", tmp_path).out.split("exp_minus_dh")[1]


def test_a_half_written_last_row_is_ignored(cli, tmp_path):
    write_history(tmp_path, 6)
    with (tmp_path / "history.csv").open("a") as file:
        file.write("7,0,1")
    assert json.loads(cli("analyze", tmp_path, "--json").out)["trajectories"] == 6


def test_nothing_to_average_is_bad_input(cli, tmp_path):
    assert "cannot read the history" in cli("analyze", tmp_path, status=2).err
    write_history(tmp_path, 3, thermalization=3)
    assert "no trajectories" in cli("analyze", tmp_path, status=2).err


def test_under_mpirun_one_rank_answers(tmp_path):
    write_history(tmp_path, 6)
    assert json.loads(prhmc("analyze", tmp_path, "--json", ranks=2).stdout)["trajectories"] == 6
