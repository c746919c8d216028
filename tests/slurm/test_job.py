"""When a job leaves its successor in the queue."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from prhmc.slurm.job import supervise
from prhmc.slurm.record import Submission, read_record
from tests.campaign.jobs import family, wait_for
from tests.support import SMALL, history_rows, write_run_file

ROOT = Path(__file__).parents[2]
SAVE = "mkdir -p out/checkpoints; touch out/checkpoints/00000{}.h5; "


@pytest.fixture
def job(queue, tmp_path):
    """Run the newest job with a shell command as its work. Returns the jobs that then wait."""

    def run(work, number=None):
        number = number or (queue / "last").read_text().strip()
        (queue / f"{number}.job").unlink(missing_ok=True)
        supervise(number, tmp_path / "out", ["script"], [], ["sh", "-c", work])
        return sorted(int(path.stem) for path in queue.glob("*.job"))

    return run


@pytest.mark.parametrize("work", ["kill -9 $$", "exit 1", "exit 0"])
@pytest.mark.sampled
def test_three_jobs_in_a_row_without_progress_end_the_string(job, work, capsys):
    assert [job(work), job(work), job(SAVE.format(1) + work)] == [[8], [9], [10]]
    assert [job(work), job(work), job(work)] == [[11], [12], []]
    assert "3 jobs in a row made no progress" in capsys.readouterr().out
    assert job(work) == [14]


def test_jobs_that_lose_their_own_host_count_too(job, monkeypatch, capsys):
    monkeypatch.setattr("prhmc.slurm.job._run", lambda *_: 1 / 0)
    for _ in range(3):
        with pytest.raises(ZeroDivisionError):
            job("")
    assert job("") == []
    assert "no progress" in capsys.readouterr().out


def test_a_recorded_failure_ends_the_string(job):
    assert job("echo >out/failure.json; exit 137") == []


def test_a_job_that_is_refused_gets_three_tries_even_if_another_makes_progress(job):
    """The fault may lie with one host, or with a job that is about to end."""
    assert [job(SAVE.format(n) + "exit 2") for n in (1, 2, 3)] == [[8], [9], []]


def test_a_signal_to_the_script_alone_reaches_the_work(job):
    job("trap 'touch heard; exit' USR2; for n in $(seq 99); do sleep .1; kill -USR2 $PPID; done")
    assert Path("heard").exists()


def test_an_earlier_jobs_failure_does_not(job):
    job("echo >out/failure.json; exit 1")
    assert job("exit 137") == [9]


def test_a_stop_file_is_no_lack_of_progress(job, tmp_path):
    assert [job("exit 137"), job("exit 137"), job("touch out/STOP")] == [[8], [9], []]
    assert [job("touch ran") for _ in range(3)] == [[]] * 3
    assert not (tmp_path / "ran").exists()
    (tmp_path / "out/STOP").unlink()
    assert [job("exit 137"), job("exit 137")] == [[11], [12]]


def test_a_requeued_job_keeps_its_one_successor(job):
    assert job("exit 143", "7") == job("exit 143", "7") == [8]
    assert job("touch out/STOP", "7") == []


def test_a_full_queue_does_not_cost_the_job_or_the_string(job, queue, capsys):
    (queue / "full").touch()
    assert job(SAVE.format(1) + "rm queue/full") == [8]
    assert "could not be queued. sbatch failed: sbatch: error: too many" in capsys.readouterr().out


def test_a_job_that_is_stopped_at_once_says_why(job, queue, capsys):
    (queue / "left").write_text("2:00")
    job("echo $SLURM_JOB_END_TIME >end")
    assert 100 < int(Path("end").read_text()) - time.time() <= 120
    assert "of its 120 s, before it had finished a trajectory" in capsys.readouterr().out
    job(SAVE.format(1))
    assert "of its 120 s. Unless" in capsys.readouterr().out


def test_a_stored_record_opens_in_its_own_folder_only(tmp_path):
    for name in "a", "copy":
        (tmp_path / name).mkdir()
        shutil.copy(ROOT / "tests/fixtures/slurm-v1.json", tmp_path / name / "slurm.json")
    assert read_record(tmp_path / "a") == Submission(["41", "42"], 120, 1)
    assert read_record(tmp_path / "copy") == Submission()


@pytest.mark.thorough
def test_the_script_for_copying_resubmits_itself_until_the_chain_is_complete(tmp_path, queue):
    arguments = ["my run; touch bad.toml", "-$(touch bad) 'out'"]

    def start(number, trajectories):
        run = {"thermalization": 0, "trajectories": trajectories}
        write_run_file(tmp_path / arguments[0], **SMALL | {"run": run})
        line, variables = [ROOT / "scripts/slurm-job", *arguments], {"SLURM_JOB_ID": number}
        return subprocess.Popen(line, env=os.environ | variables, stdout=subprocess.PIPE, text=True)

    with start("7", 10**6) as job:
        wait_for(job, "trajectory 2 ")
        for pid in family(job.pid):
            os.kill(pid, signal.SIGUSR2)
        job.communicate(timeout=60)
    queued = (queue / "8.job").read_text().splitlines()
    assert (job.returncode, queued[1], queued[-2:]) == (0, "--dependency=afterany:7", arguments)
    assert (queue / "step").read_text().startswith("pmi")

    # A chain that is cut short is complete too.
    with start("8", len(history_rows(tmp_path / arguments[1])) - 1) as job:
        assert "Not resubmitting: the run is finished" in job.communicate(timeout=60)[0]
    assert (queue / "9.script").exists()
    assert not (queue / "9.job").exists()
    assert not list(tmp_path.glob("bad*"))
