"""prhmc measure DIR"""

import json
import shutil
from pathlib import Path

import pytest

from tests.campaign.jobs import background, kill, wait_for
from tests.support import SMALL, finished_run, history_rows, prhmc, snapshot

FIXTURES = Path(__file__).parents[1] / "fixtures"
RUN = SMALL | {
    "fermions": {"action": "stout", "stout_steps": 1, "magnetic_flux": 1},
    "quarks": [
        {"mass": 0.8, "flavors": 2, "charge": "2/3", "imaginary_mu": 0.1},
        {"mass": 1.0, "flavors": 1, "imaginary_mu": 0.1},
    ],
    "md": {"steps": 2, "length": 0.5},
    "measure": {"density_every": 1, "density_sources": 4, "pion_every": 1}
    | {"flow_every": 1, "flow_time": 0.02, "flow_step": 0.01, "flow_action": "symanzik"},
    "run": {"thermalization": 2, "trajectories": 6, "checkpoint_every": 2, "export_every": 1},
}
AS_IN_THE_RUN = "--density", "--sources", 4, "--flow", 0.02, "--flow-action", "symanzik"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return finished_run(tmp_path_factory.mktemp("stored"), **RUN)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def results(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.json")}


def test_the_results_and_their_averages_are_those_of_the_run_itself(cli, folder):
    before = snapshot(folder)
    found = json.loads(cli("measure", folder, *AS_IN_THE_RUN, "--json").out)
    assert before.items() <= snapshot(folder).items()
    assert (found["measured"], found["remaining"]) == ([*range(2, 9)], [])
    for row, own in zip(found["fields"], history_rows(folder)[1:], strict=True):
        for name in "thermalizing", "plaquette", "polyakov_im", "condensate_0", "condensate_1_pow3":
            assert row[name] == pytest.approx(float(own[name]), rel=1e-7)

    averages = json.loads(cli("measure", folder, "--averages", "--json").out)
    analysis = json.loads(cli("analyze", folder, "--json").out)
    assert averages["fields"] == 6
    for name in "plaquette", "chiral_susceptibility_1", "chi2", "chi4_0", "flow_energy":
        assert averages[name] == pytest.approx(analysis[name], rel=1e-5)
    assert averages["pion_1"][1] == pytest.approx(analysis["pion_1"][1])
    text = cli("measure", folder, "--averages", "--skip", 2).out
    assert text.startswith("4 field(s)")
    assert "pion_0_mass at t = 1" in text


def test_another_mass_gets_the_runs_action_and_no_susceptibility_of_the_sea(cli, folder):
    options = "--mass", 2, "--charge", "-1/3", "--sources", 2, "--density", "--json"
    last = json.loads(cli("measure", folder, *options).out)["fields"][-1]
    alone = cli("measure", folder / "checkpoints/000008.h5", *options, "--action", "stored")
    assert last["lambda_min"] == pytest.approx(json.loads(alone.out)["lambda_min"], rel=1e-6)
    averages = json.loads(cli("measure", folder, "--averages", "--json").out)
    assert {"condensate_0_connected", "d2_0"} <= averages.keys()
    assert not {"chiral_susceptibility_0", "chi2", "condensate_1"} & averages.keys()


def test_it_goes_on_with_new_fields_and_rewrites_nothing(cli, folder):
    def measure():
        return json.loads(cli("measure", folder, "--no-quarks", "--json").out)

    (folder / "checkpoints/000008.h5").rename(folder / "aside")  # as after a kill
    assert measure()["measured"] == [2, 3, 4, 5, 6]
    times = {path: path.stat().st_mtime_ns for path in folder.glob("measurements/*.json")}
    (folder / "aside").rename(folder / "checkpoints/000008.h5")
    (folder / "measurements/STOP").touch()
    assert measure()["remaining"] == [7, 8]
    (folder / "measurements/STOP").unlink()
    assert (measure()["measured"], measure()["measured"]) == ([7, 8], [])
    assert times == {path: path.stat().st_mtime_ns for path in times}


@pytest.mark.jobs
def test_a_killed_job_goes_on_with_the_same_bits_on_other_ranks(cli, folder, tmp_path):
    options = "measure", folder, "--density", "--sources", 2
    cli(*options, "--out", tmp_path / "whole")
    with background(*options) as job:
        wait_for(job, "000002.h5")
        kill(job)
    (folder / "measurements/000008.json").unlink(missing_ok=True)  # if the kill came late
    (folder / "measurements/.000008.json.tmp").write_text('{"torn')
    found = json.loads(prhmc(*options, "--json", ranks=2).stdout)
    assert 2 not in found["measured"]
    assert 8 in found["measured"]
    assert results(folder / "measurements") == results(tmp_path / "whole")


def test_other_settings_and_other_chains_are_not_mixed_in(cli, run, folder, tmp_path):
    run("--trajectories", 0)
    cli("measure", folder, "--no-quarks", "--flow", 0.01)
    before = snapshot(tmp_path)
    for arguments, cause in [
        ((folder, "--no-quarks", "--flow", 0.02), "flow_time: 0.01 → 0.02"),
        ((folder, "--no-quarks", "--flow", 0.01, "--flow-action", "zeuthen"), "other settings"),
        ((folder, "--flow", 0.01), "other settings"),
        ((tmp_path / "out", "--out", folder / "measurements"), "another chain"),
        ((folder, "--out", folder), "is in use"),
        ((folder, "--out", folder / "run.json"), "is in use"),
        ((tmp_path,), "not the folder of one run"),
        ((folder, "--action", "hisq"), "--action needs --mass"),
        ((folder, "--no-quarks", "--density"), "cannot go with --no-quarks"),
        ((folder, "--averages", "--flow", 1), "cannot go with --averages"),
        ((folder, "--skip", 1), "needs --averages"),
        ((folder, "--out", tmp_path / "new", "--grid", "1x1x1x2"), "2 ranks"),
        ((tmp_path / "out", "--averages"), "no measurements"),
        ((folder / "checkpoints/000008.h5", "--skip", 1), "needs a run folder"),
    ]:
        assert cause in cli("measure", *arguments, status=2).err
    assert snapshot(tmp_path) == before
    assert not (tmp_path / "new").exists()


def test_fields_that_are_damaged_or_foreign_are_named_and_the_rest_is_measured(cli, folder):
    (folder / "checkpoints/000004.h5").write_bytes(b"damaged")  # Its export will do.
    (folder / "configs/000003.ildg").write_bytes(b"damaged")
    shutil.copy(folder / "checkpoints/000002.h5", folder / "configs/000007.ildg")
    output = cli("measure", folder, "--no-quarks", "--json", status=1)
    found = json.loads(output.out)
    assert (found["measured"], found["unusable"]) == ([2, 4, 5, 6, 8], [3, 7])
    assert "000007.ildg is not this chain's field" in output.err

    path = folder / "measurements/000006.json"
    result = json.loads(path.read_text())
    result["row"]["plaquette"] += 1e-4
    for content, cause in (json.dumps(result), "no longer in the chain"), ("{", "is damaged"):
        path.write_text(content)
        assert cause in cli("measure", folder, "--no-quarks", status=2).err


def test_a_run_of_format_3_and_its_measurements_open_and_continue(cli, tmp_path):
    folder = shutil.copytree(FIXTURES / "run-v3", tmp_path / "old")
    old = json.loads(cli("measure", folder, "--averages", "--json").out)
    assert old["plaquette"]["mean"] == pytest.approx(float(history_rows(folder)[-1]["plaquette"]))
    assert old["chi2"] == pytest.approx(json.loads(cli("analyze", folder, "--json").out)["chi2"])
    assert "Continuing" in cli("run", folder / "run.toml", "--out", folder, "--trajectories", 2).out
    assert json.loads(cli("measure", folder, *AS_IN_THE_RUN, "--json").out)["measured"] == [4]

    manifest = folder / "measurements/measurements.json"
    manifest.write_text(json.dumps({"format_version": 3}))
    assert "Upgrade prhmc" in cli("measure", folder, "--averages", status=2).err


@pytest.mark.thorough
def test_measurements_of_format_1_have_no_key_that_their_release_would_refuse(cli, folder):
    cli("measure", folder, "--no-quarks")
    manifest = json.loads((folder / "measurements/measurements.json").read_text())
    released = json.loads((FIXTURES / "run-v3-measured/measurements/measurements.json").read_text())
    assert manifest["format_version"] == 1
    assert manifest["run"].keys() == released["run"].keys()
    for table in "gauge", "run", "measure":
        assert manifest["run"][table].keys() == released["run"][table].keys()
