import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import prhmc
from prhmc.io.folders import arrays
from tests.support import SMALL, snapshot

TABLES = SMALL | {"quarks": [], "md": {"steps": 2, "gauge_steps": 1}}


def run_until(folder, count, **loops):
    tables = TABLES | {"measure": {"wilson_loops": [{"every": 1, **loops}]}}
    with prhmc.Chain(tables, out=folder) as chain:
        while chain.trajectory < count:
            chain.step()
    return chain


def stored(folder):
    return {
        path.name: content for path, content in snapshot(folder / "arrays/wilson_loops").items()
    }


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    monkeypatch.setattr(arrays, "FULL_BYTES", 4 * 16)


def test_the_files_are_plain_labelled_arrays(tmp_path):
    chain = run_until(tmp_path, 6)
    with h5py.File(tmp_path / "arrays/wilson_loops/000001.h5") as file:
        found = {name: file[name][...].tolist() for name in file}
    last = [row["wilson_loops"] for row in chain.tables["wilson_loops"]]
    assert (found["trajectory"], found["r"], found["t"]) == ([5, 6], [1], [1, 2])
    assert found["wilson_loops"][-1] == [last]


def test_what_follows_the_checkpoint_is_set_aside_and_made_again_with_the_same_bytes(tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    run_until(whole, 10), run_until(broken, 9)
    for number in 6, 9:
        (broken / f"checkpoints/00000{number}.h5").unlink()
    (broken / "arrays/wilson_loops/.000002.h5.tmp").write_bytes(b"torn")
    with pytest.warns(UserWarning, match="Going back"):
        run_until(broken, 10)
    assert stored(broken) == stored(whole)
    aside = (broken / "arrays/wilson_loops.discarded").iterdir()
    assert sorted(n for path in aside for n in h5py.File(path)["trajectory"]) == [*range(4, 10)]


@pytest.mark.parametrize("harm", ["cut", "flip"])
def test_a_damaged_file_is_named_and_nothing_is_changed(cli, tmp_path, harm):
    chain = run_until(tmp_path, 6)
    path = tmp_path / "arrays/wilson_loops/000001.h5"
    content, number = path.read_bytes(), np.float64(chain.tables["wilson_loops"][0]["wilson_loops"])
    flipped = content.replace(number.tobytes(), np.nextafter(number, 2).tobytes())
    path.write_bytes(content[:-40] if harm == "cut" else flipped)
    before = snapshot(tmp_path)
    assert "000001.h5 is damaged. Restore it, or" in cli("analyze", tmp_path, status=2).err
    assert "000001.h5 is damaged" in cli("status", tmp_path).out
    with pytest.raises(prhmc.InputError, match="is damaged"):
        run_until(tmp_path, 7)
    assert snapshot(tmp_path) == before


def test_loops_with_another_smearing_are_not_averaged_together(tmp_path):
    run_until(tmp_path, 5)
    with pytest.warns(UserWarning, match="changed measure.wilson_loops"):
        run_until(tmp_path, 10, smearing="stout")
    with pytest.warns(UserWarning, match="leave out 3 other"):
        assert list(*prhmc.load_run(tmp_path).obs("wilson_loops", t=1).idl.values()) == [
            6,
            7,
            8,
            9,
            10,
        ]


@pytest.mark.thorough
def test_copied_files_and_those_of_another_run_enter_no_average(tmp_path):
    run_until(tmp_path / "a", 12), run_until(tmp_path / "b", 4)
    folder, run = tmp_path / "a/arrays/wilson_loops", prhmc.load_run(tmp_path / "a")
    shutil.copytree(folder, f"{folder}.bak")
    shutil.copy(folder / "000001.h5", folder / "000007.h5")
    shutil.copy(tmp_path / "b/arrays/wilson_loops/000000.h5", folder / "000008.h5")
    with h5py.File(folder / "000008.h5", "r+") as file:
        for name in "field_plaquette", "wilson_loops":
            file[name][...] = 0.9
    with pytest.warns(UserWarning, match="4 sample.* are of other fields"):
        found = prhmc.load_run(tmp_path / "a").obs("wilson_loops", t=1)
    assert (found.N, found.value) == (10, run.obs("wilson_loops", t=1).value)


def test_writing_out_the_usual_weight_changes_nothing(tmp_path):
    run_until(tmp_path, 5, smearing="APE", steps=1)
    run_until(tmp_path, 8, smearing="ape", steps=1, weight=0.25)
    assert prhmc.load_run(tmp_path).obs("wilson_loops", t=1).N == 6


def test_the_stored_samples_of_these_formats_open_and_go_on(cli, tmp_path):
    """Both folders have the loops of the same five fields."""
    fixtures = Path(__file__).parents[2] / "fixtures"
    folder = shutil.copytree(fixtures / "run-v4", tmp_path / "run")
    own, measured = (prhmc.load_run(path) for path in (folder, fixtures / "measurements-v2"))
    assert own.obs("wilson_loops").value == pytest.approx(measured.obs("wilson_loops").value)
    assert "Continuing" in cli("run", folder / "run.toml", "--out", folder, "--trajectories", 6).out
    assert prhmc.load_run(folder).obs("wilson_loops").N == 6


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("format_version", 99, "format version 99"), ("kind", np.bytes_("new"), "measurement 'new'")],
)
def test_a_newer_file_is_not_called_damaged(tmp_path, name, value, cause):
    sample = Path(__file__).parents[2] / "fixtures/run-v4/arrays"
    folder = shutil.copytree(sample, tmp_path / "arrays")
    with h5py.File(folder / "wilson_loops/000000.h5", "r+") as file:
        file.attrs[name] = value
    with pytest.raises(prhmc.InputError, match=f"newer prhmc: .*{cause}.* Upgrade prhmc"):
        arrays.ArrayFolder(folder).later_than(0)
