"""Strings of jobs, on two hosts under a real Slurm."""

import json
import os
import signal
import time

import pytest

from tests.cluster.hosts import PYTHONS, ROOT, answer, call, wait_until

COMMENT = 'it\'s "$HOME" \\ `id` # and more'


def at_work(cluster, campaign):
    """Wait until a job has saved something new. Returns its number and its only successor's."""
    before = campaign.saved
    wait_until(lambda: campaign.saved > before + 4, "two more checkpoints")
    jobs = wait_until(
        lambda: "SIGNALING" not in (jobs := cluster.queue()).values() and jobs, "a signal to pass"
    )
    assert sorted(jobs.values()) == ["PENDING", "RUNNING"]
    return sorted(jobs, key=jobs.get, reverse=True)


def wait_for_end(cluster, job, seconds=60):
    """Until it has left the queue or waits anew. A job that runs has more states than RUNNING."""
    wait_until(lambda: cluster.queue().get(job) in (None, "PENDING"), "its end", seconds)


def state(campaign):
    return json.loads(answer(*campaign.prhmc, "status", campaign.folder, "--json"))["state"]


@pytest.mark.parametrize(
    ("mpi", "lost"),
    [
        ("openmpi", None),
        pytest.param("mpich", "alpha", marks=pytest.mark.slow),
        pytest.param("openmpi", "beta", marks=pytest.mark.slow),
    ],
)
def test_a_campaign_keeps_its_bits_whatever_happens_to_its_jobs(cluster, campaign, mpi, lost):
    """Without a host to be `lost` it leaves out what waits for Slurm's clock."""
    campaign.submit("--", "-N", "2", f"--time={1 if lost else 20}", "--comment", COMMENT)
    first, second = at_work(cluster, campaign)
    assert f"Comment={COMMENT}" in call("scontrol", "show", "job", second)
    assert "already has a string of jobs" in campaign.submit(status=2)

    # The time limit.
    if lost:
        wait_for_end(cluster, first, 90)
        assert "JobState=COMPLETED" in call("scontrol", "show", "job", first)
        assert "Stopped after trajectory" in campaign.log
        assert at_work(cluster, campaign)[0] == second
        assert campaign.log.count("2 rank(s) on a") == 2

    # A STOP file.
    (campaign.folder / "STOP").touch()
    wait_until(lambda: not cluster.queue(), "the end of the string")
    assert state(campaign) == "held"
    (campaign.folder / "STOP").unlink()
    campaign.submit("--", "--nodes=2", "--time=20")

    # A requeue.
    job, successor = at_work(cluster, campaign)
    log = campaign.log
    call("scontrol", "requeue", job)
    wait_for_end(cluster, job)
    assert at_work(cluster, campaign) == [job, successor]
    assert campaign.log.startswith(log)

    # scancel.
    call("scancel", job)
    wait_for_end(cluster, job)
    assert campaign.log.count("because the signal SIGTERM arrived") == 2
    assert "Going back" not in campaign.log
    job, _ = at_work(cluster, campaign)
    assert job == successor

    # A killed rank.
    os.kill(*cluster.ranks("beta"), signal.SIGKILL)
    wait_for_end(cluster, job)
    job, _ = at_work(cluster, campaign)

    # A lost host. The script and rank 0 are on alpha.
    if lost:
        cluster.lose(lost)
        if lost == "alpha":
            assert state(campaign) == "running"
            time.sleep(15)
            assert state(campaign) == "stopped"
        wait_for_end(cluster, job, 180)
        cluster.boot(lost)
        at_work(cluster, campaign)

    # Each job reads the run file anew, so the next one will finish.
    job, _ = at_work(cluster, campaign)
    call("scancel", "--signal=USR2", job)
    text = campaign.run_file.read_text()
    campaign.run_file.write_text(text.replace("1000000", str(campaign.saved + 8)))
    wait_until(lambda: not cluster.queue(), "the end of the string")
    assert "because the signal SIGUSR2 arrived" in campaign.log
    assert campaign.log.endswith("Not resubmitting: the run is finished.\n")
    assert state(campaign) == "finished"
    campaign.assert_undisturbed()


@pytest.mark.parametrize("mpi", ["mpich", pytest.param("openmpi", marks=pytest.mark.slow)])
def test_the_script_for_copying_runs_on_a_default_installation(cluster, campaign, mpi, tmp_path):
    """Two ranks a host: some halos go through shared memory, and others through the network."""
    campaign.run_file.write_text(campaign.run_file.read_text().replace("1000000", "1"))
    variables = os.environ | {"PATH": f"{PYTHONS[mpi].parent}:{os.environ['PATH']}"}
    script = ROOT / "scripts/slurm-job", campaign.run_file, campaign.folder
    call("sbatch", "--ntasks=4", "--wait", "-o", "slurm.out", *script, env=variables, cwd=tmp_path)
    log = (tmp_path / "slurm.out").read_text()
    assert "4 rank(s) on a" in log
    assert "the run is finished" in log
    assert set(cluster.queue().values()) <= {"COMPLETING"}  # --wait does not wait for the epilog.
    campaign.assert_undisturbed()


def test_a_job_that_slurm_has_stopped_still_holds_its_folder(cluster, campaign):
    campaign.submit("--", "-N2")
    job, successor = at_work(cluster, campaign)
    call("scancel", successor)
    call("scancel", "--signal=STOP", job)
    wait_until(lambda: cluster.queue() == {job: "STOPPED"}, "the job to stop")
    assert f"first end it with: scancel {job}" in campaign.submit(status=2)
    call("scancel", "--signal=CONT", job)


def test_a_failed_run_ends_the_string(cluster, campaign):
    campaign.submit("--set", "solver.max_iterations=2", "--", "-N2")
    wait_until(lambda: not cluster.queue(), "the end of the string")
    assert campaign.log.count("starts on") == 1
    assert "Not resubmitting: the run failed" in campaign.log


def test_an_option_that_slurm_refuses_leaves_nothing_behind(cluster, campaign):
    assert "partition" in campaign.submit("--", "--partition=none", status=2)
    assert not campaign.folder.exists()
