"""prhmc submit"""

import argparse
import json
import os
import re
import shlex
import subprocess

import pytest

from prhmc.cli.commands import supervise
from prhmc.errors import InputError
from prhmc.slurm.commands import mpi_type, seconds
from prhmc.slurm.options import options_in, tasks
from tests.support import SMALL, history_rows, write_run_file

AWKWARD = "a b'c\"d $(touch bad) `touch bad` #e"


@pytest.fixture
def submit(cli, tmp_path):
    run_file = write_run_file(tmp_path / f"{AWKWARD}.toml", **SMALL)

    def call(*options, out="out", status=0):
        return cli("submit", run_file.name, "--out", out, *options, status=status)

    return call


def directives(script):
    """sbatch splits these lines as a shell would, but expands nothing."""
    lines = [line for line in script.splitlines() if line.startswith("#SBATCH")]
    return [word for line in lines for word in shlex.split(line)[1:]]


def test_print_shows_the_script_that_would_be_submitted_and_does_nothing(submit, queue, tmp_path):
    script = submit("--print", "--", "-n", "2").out
    assert not (tmp_path / "out").exists()
    assert not list(queue.glob("*.job"))
    assert json.loads(submit("--json", "--", "-n", "2").out) == {
        "job": 8,
        "cluster": None,
        "script": script,
    }
    assert (queue / "8.script").read_text() == script


@pytest.mark.thorough
def test_paths_and_options_stay_text(submit, queue, tmp_path):
    options = "--comment", AWKWARD + " \\", "--mail-user=$USER", "-t5"
    submit("--set", "run.thermalization=1", "--trajectories", 2, "--", *options, out=f"{AWKWARD}%j")
    script = queue / "8.script"
    assert tuple(directives(script.read_text())[-4:]) == options
    assert f"--output={tmp_path}/{AWKWARD}%%j/slurm.log" in directives(script.read_text())
    (queue / "signal.py").write_text("1 / 0")  # The job imports nothing from where it runs.
    subprocess.run(["sh", script], env=os.environ | {"SLURM_JOB_ID": "8"}, cwd=queue, check=True)
    assert len(history_rows(tmp_path / f"{AWKWARD}%j")) == 3
    assert not list(tmp_path.rglob("bad"))


@pytest.mark.parametrize(
    ("options", "lead"), [([], 60), (["--time=1"], 6), (["-t", "0:20:00"], 120), (["-t2-0"], 300)]
)
def test_the_signal_leaves_a_short_job_time_to_work(submit, options, lead):
    assert f"--signal=USR2@{lead}" in directives(submit("--print", "--", *options).out)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--", "--time=2", "--signal=USR2@300"], "would stop each job as it starts"),
        (["--", "--array=1-4"], "would share one folder"),
        (["--", "--arr=1-4"], "would share one folder"),
        (["--", "-Oa1-4"], "would share one folder"),
        (["--", "-W"], "wait for its successor"),
        (["--", "-vH"], "would be held"),
        (["--", "--test"], "submit --print"),
        (["--", "-vt2", "--sig", "USR2@300"], "would stop each job as it starts"),
        (["--", "--nodes", "3", "--ntasks-per-n=2"], "cannot be split over 6 ranks"),
        (["--", "16"], "no option of sbatch"),
        (["--", "--comment=a\nrm x"], "line break"),
        (["--", "-N3", "--ntasks-per-node=2"], "cannot be split over 6 ranks"),
        (["--", "-n", "3"], "cannot be split over 3 ranks"),
        (["--grid=1x1x1x2", "--", "--ntasks=1"], "needs 2 ranks"),
        (["--set", "run.start=nothing"], "there is no such file"),
    ],
)
def test_what_cannot_work_is_refused_before_the_queue(submit, queue, tmp_path, options, message):
    assert message in submit(*options, status=2).err
    assert not (tmp_path / "out").exists()
    assert not list(queue.glob("*.job"))


@pytest.mark.thorough
def test_the_options_are_on_the_command_line_too_where_they_beat_variables(submit, queue):
    submit("--grid=1x1x1x2", "--", "-A", AWKWARD)
    (queue / "srun").write_text("#!/bin/sh\n")
    subprocess.run(["sh", queue / "8.script"], env=os.environ | {"SLURM_JOB_ID": "8"}, check=True)
    first, second = ((queue / f"{number}.job").read_text().splitlines() for number in (8, 9))
    assert first[-3:] == ["--ntasks=2", "-A", AWKWARD]
    assert second == [*first, "--dependency=afterany:8", str(queue / "8.script")]


@pytest.mark.thorough
def test_a_scan_is_submitted_like_a_run(submit, cli, queue):
    assert "not a known key" in submit("--vary", "gauge.bta=5,6", status=2).err
    submit("--vary", "lattice.size=[2,2,2,2],2x2x2x4", "--streams", 2, "--trajectories", 1)
    subprocess.run(["sh", queue / "8.script"], env=os.environ | {"SLURM_JOB_ID": "8"}, check=True)
    assert json.loads(cli("status", "out", "--json").out)["state"] == "finished"
    assert len(list(queue.parent.glob("out/*/checkpoints/000003.h5"))) == 4
    assert (queue / "9.script").exists()
    assert not (queue / "9.job").exists()


@pytest.mark.thorough
def test_a_search_that_gives_up_ends_its_string(submit, cli, queue):
    assert "needs the error" in submit("--locate", "gauge.beta=4.8:5.4", status=2).err
    submit("--locate", "gauge.beta=4.8:5.4", "--error", 0.01, "--max-trajectories", 30)
    job = subprocess.run(["sh", queue / "8.script"], env=os.environ | {"SLURM_JOB_ID": "8"})
    assert job.returncode == 1
    (search,) = json.loads(cli("status", "out", "--json").out)["searches"]
    assert (search["range"], search["error"], search["outcome"]) == ([4.8, 5.4], 0.01, "limit")
    assert (queue / "9.script").exists()
    assert not (queue / "9.job").exists()


def test_a_folder_gets_one_string_at_a_time(submit, queue, tmp_path):
    submit()
    assert "scancel 8" in submit(status=2).err
    (queue / "8.job").unlink()
    (tmp_path / "out/STOP").touch()
    assert "STOP exists" in submit(status=2).err
    (tmp_path / "out/STOP").unlink()
    assert "job 9" in submit().out


def test_a_machine_without_slurm_can_only_print(submit, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "srun --mpi=pmi" in submit("--print").out
    assert "sbatch cannot be run here" in submit(out="new/out", status=2).err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("library", "offered", "chosen"),
    [
        ("MPICH Version: 5.0.2", "pmix none pmi2", "pmi2"),
        ("MPICH Version: 4.2\nMPICH configure: --with-pmix=/usr", "pmix none pmi2", "pmix"),
        ("Intel(R) MPI Library 2021.9", "pmix none pmi2", "pmi2"),
        ("Open MPI v4.1.4, package: Debian", "srun: pmi2\nsrun: pmix\nsrun: pmix_v3", "pmix"),
        ("MPI VERSION : CRAY MPICH version 8.1", "cray_shasta none pmi2", "cray_shasta"),
    ],
)
def test_srun_gets_the_type_that_fits_the_library(queue, library, offered, chosen):
    (queue / "types").write_text(offered)
    assert mpi_type(library) == chosen


def test_a_slurm_without_that_type_is_explained_and_the_user_may_know_better(queue, monkeypatch):
    (queue / "types").write_text("none\npmi2")
    with pytest.raises(InputError, match="needs srun --mpi=pmix, but this Slurm offers only none"):
        mpi_type("Open MPI v4.1.4, package: Debian")
    monkeypatch.setenv("SLURM_MPI_TYPE", "pmi2")
    assert mpi_type("Open MPI v4.1.4") == "pmi2"


def test_times_are_read_in_all_of_slurms_forms():
    texts = "5", "5:07", "1:02:03", "2-1", "2-1:05", "1-00:00:09", "UNLIMITED", "INVALID"
    assert [*map(seconds, texts)] == [300, 307, 3723, 176400, 176700, 86409, None, None]


def test_options_that_only_resemble_refused_ones_pass(submit):
    options = ["--wait-all-nodes=1", "-Jwait", "-Aa", "--time-min=3", "--ntasks-per-core=3", "-n2"]
    assert directives(submit("--print", "--", *options).out)[-6:] == options
    assert tasks(["--ntasks=4", "--nodelist=a"]) == 4


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_line_break_in_a_name_stays_text(cli, tmp_path, end):
    name = f"a{end}#SBATCH --hold{end}#PBS -h{end}.toml"
    run_file = write_run_file(tmp_path / name, **SMALL)
    script = json.loads(cli("submit", run_file, "--out", "out", "--print", "--json").out)["script"]
    assert not [line for line in script.splitlines() if line.startswith(("#SBATCH --h", "#PBS"))]
    assert "\r\n" not in script  # sbatch refuses a script with DOS line ends.
    shown = subprocess.check_output(["sh", "-c", script.replace("\nexec ", "\nprintf '%s|' ")])
    assert f"|run|{run_file}|".encode() in shown


def test_directives_end_at_the_first_command():
    assert options_in("#!/bin/sh\n\n # a\n#SBATCH -n 2 # b\nls\n#SBATCH -H\n") == ["-n", "2"]


@pytest.fixture
def start(queue, monkeypatch):
    """Run a submitted script's `supervise` in this process, with a shell command as its work."""

    def call(number, work, **variables):
        for name, value in {"SLURM_JOB_ID": str(number), **variables}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr("signal.signal", lambda *_: None)
        given = {"script": queue / f"{number}.script", "argument": [], "insist": True}
        supervise.main(
            argparse.Namespace(out=queue.parent / "out", rest=["sh", "-c", work], **given)
        )

    return call


def test_a_string_stays_on_the_cluster_that_took_its_first_job(submit, start, queue):
    assert "job 8 on the cluster far." in submit("--", "--clusters=near,far").out
    assert "scancel 8 --clusters=far" in submit(status=2).err
    (queue / "left").write_text("2:00")
    start(
        8,
        "cp queue/9.job next; echo $SLURM_JOB_END_TIME >end; touch out/STOP",
        SLURM_CLUSTER_NAME="far",
    )
    assert (queue.parent / "next").read_text().splitlines()[-3] == "--clusters=far"
    assert (queue.parent / "end").read_text().strip()
    calls = (queue / "calls").read_text().splitlines()
    assert calls[-1] == "scancel 9 --clusters=far"
    assert all(call.endswith(" --clusters=far") for call in calls)


def test_no_cluster_is_named_unless_one_was_asked_for(submit, start, queue):
    submit()
    start(8, "cp queue/9.job next; touch out/STOP", SLURM_CLUSTER_NAME="only")
    assert "--clusters" not in (queue / "calls").read_text() + (queue.parent / "next").read_text()


def test_a_sites_defaults_cost_neither_the_environment_nor_the_string(
    submit, start, queue, monkeypatch
):
    for name, value in {"EXPORT": "NONE", "ARRAY_INX": "1-4", "WAIT": "1", "QOS": "x"}.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    submit()
    assert "--export=ALL" in (queue / "8.job").read_text().splitlines()
    assert re.search("srun .*--export=ALL", (queue / "8.script").read_text())
    passed = re.findall("^SBATCH_([A-Z_]+)", (queue / "variables").read_text(), re.MULTILINE)
    assert sorted(passed) == ["EXPORT", "QOS"]
    start(8, "echo $SLURM_EXPORT_ENV >steps", SLURM_EXPORT_ENV="NONE")
    assert (queue.parent / "steps").read_text() == "ALL\n"


def test_a_ladder_is_submitted_with_its_options(submit):
    options = (
        "--vary",
        "gauge.beta=5:6",
        "--temper",
        "--defect",
        "1,0.5,0",
        "--defect-size",
        "1x2x1",
    )
    assert "--temper --defect=1,0.5,0 --defect-size=1x2x1" in submit(*options, "--print").out
    assert " scan " in submit("--defect", "auto", "--print").out
    assert "several values of beta" in submit("--temper", status=2).err
