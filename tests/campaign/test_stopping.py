"""Clean stops, failures on one rank, and a second job in the folder."""

import errno
import fcntl
import json
import os
import signal
import threading
import time
from contextlib import suppress

import pytest

from prhmc.cli.options import duration
from prhmc.errors import InputError, RunError
from prhmc.io.folders.lock import FolderLock, living_owner
from tests.campaign.jobs import background, family, kill, wait_for
from tests.support import SMALL, assert_same_chain, history_rows, prhmc, write_run_file

pytestmark = pytest.mark.jobs

ENDLESS = "--trajectories", 10**6


@pytest.fixture
def endless(tmp_path):
    return "run", write_run_file(tmp_path / "a.toml", **SMALL), "--out", tmp_path / "out", *ENDLESS


def assert_stopped_cleanly(run, tmp_path):
    done = len(history_rows(tmp_path / "out"))
    assert (tmp_path / f"out/checkpoints/{done:06d}.h5").exists()
    for out in "out", "unbroken":
        run("--trajectories", done, out=out)
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")
    assert not (tmp_path / "out/history.discarded.csv").exists()


@pytest.mark.parametrize(
    ("name", "ranks"), [("SIGUSR2", 1), ("SIGTERM", 2), ("SIGUSR1", 2), ("SIGINT", 2)]
)
@pytest.mark.sampled
def test_a_signal_to_the_job_ends_it_cleanly(run, tmp_path, endless, name, ranks):
    with background(*endless, ranks=ranks) as job:
        wait_for(job, "trajectory 4 ")
        job.send_signal(getattr(signal, name))
        output = job.communicate(timeout=60)[0]
    assert job.returncode == 0, output
    assert f"because the signal {name} arrived" in output
    assert_stopped_cleanly(run, tmp_path)


def test_a_signal_to_one_rank_ends_even_a_very_long_trajectory(tmp_path):
    run_file = write_run_file(tmp_path / "a.toml", **SMALL | {"md": {"steps": 10**5}})
    with background("run", run_file, "--out", tmp_path, ranks=2) as job:
        wait_for(job, "acceptance:")
        os.kill(family(job.pid)[-1], signal.SIGTERM)
        assert "Stopped after trajectory 0" in job.communicate(timeout=60)[0]
    assert job.returncode == 0


def test_a_running_job_can_be_looked_at_but_not_joined_and_a_stop_file_ends_it(
    run, cli, tmp_path, endless
):
    folder = tmp_path / "out"

    def state():
        return json.loads(cli("status", folder, "--json").out)["state"]

    with background(*endless, ranks=2) as job:
        wait_for(job, "trajectory 9 ")
        assert state() == "running"
        assert json.loads(cli("analyze", folder, "--json").out)["trajectories"] >= 7
        assert "Another job (process" in run(status=2).err
        (folder / "STOP").touch()
        assert "STOP exists" in job.communicate(timeout=60)[0]
    assert (job.returncode, state()) == (0, "held")
    rows = history_rows(folder)
    assert "Remove it to go on" in run(*ENDLESS).out
    assert history_rows(folder) == rows
    (folder / "STOP").unlink()
    assert state() == "stopped"
    assert_stopped_cleanly(run, tmp_path)
    assert state() == "finished"


@pytest.mark.parametrize("source", ["option", "slurm"])
def test_the_wall_time_ends_the_run_cleanly(run, tmp_path, monkeypatch, source):
    if source == "slurm":
        monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 2))
    output = run(*ENDLESS, "--walltime", "00:00:01" if source == "option" else "1h").out
    assert "the wall time is nearly used up" in output
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    assert_stopped_cleanly(run, tmp_path)


def test_wall_times_are_read_as_slurm_writes_them():
    texts = "11:30:00", "2-01:00:05", "90m", "1.5h", "20s"
    assert [duration(text) for text in texts] == [41400, 176405, 5400, 5400, 20]


def test_ranks_do_not_outlive_a_killed_launcher_and_block_the_next_job(run, endless):
    with background(*endless, ranks=2) as job:
        wait_for(job, "trajectory 1 ")
        *launchers, first, second = family(job.pid)
        for pid in reversed(launchers):
            os.kill(pid, signal.SIGKILL)
    try:
        assert "The chain is exact" in run().out
    except AssertionError:
        for pid in first, second:
            os.kill(pid, signal.SIGKILL)
        raise


FAILING = """
import sys
from mpi4py import MPI
from prhmc.cli import main
from prhmc.update.chain import MarkovChain
if MPI.COMM_WORLD.rank in {ranks}:
    MarkovChain.step = lambda self: 1 / 0
sys.exit(main())
"""


@pytest.mark.parametrize("ranks", [[1], [0, 1]])
def test_an_exception_on_any_rank_ends_the_job_with_one_message(endless, ranks):
    with background(*endless, ranks=2, program=["-c", FAILING.format(ranks=ranks)]) as job:
        output = job.communicate(timeout=60)[0]
    assert job.returncode != 0
    assert output.count("ZeroDivisionError") == 1
    assert f"rank {ranks[0]} failed" in output


def test_a_launcher_from_another_mpi_is_explained_once(tmp_path, endless):
    """Each process sees the variables of a launcher that its own library does not know."""
    said = [
        prhmc(*endless, status=status, SLURM_STEP_NUM_TASKS="2", SLURM_PROCID=rank).stderr
        for rank, status in [("0", 2), ("1", 0)]
    ]
    assert "each process believes that it is alone" in said[0]
    assert said[1] == ""
    assert not (tmp_path / "out").exists()


class TestLock:
    @pytest.fixture(autouse=True, params=["file locks", "none"])
    def file_system(self, request, monkeypatch):
        def unsupported(*_):
            raise OSError(errno.ENOSYS, "Function not implemented")

        if request.param == "none":
            monkeypatch.setattr("fcntl.flock", unsupported)
        for name, seconds in ("HEARTBEAT", 0.02), ("SILENCE", 1.0), ("GRACE", 0.1):
            monkeypatch.setattr(f"prhmc.io.folders.lock.{name}_SECONDS", seconds)

    def test_a_living_job_keeps_others_out_until_it_ends(self, tmp_path):
        first, second = FolderLock(tmp_path / "lock"), FolderLock(tmp_path / "lock")
        first.acquire()
        with pytest.raises(InputError, match="Another job"):
            second.acquire()
        first.confirm()
        first.release()
        second.acquire()
        second.release()

    def test_a_copy_of_a_running_jobs_folder_is_free(self, tmp_path):
        first, second = FolderLock(tmp_path / "lock"), FolderLock(tmp_path / "copy")
        first.acquire()
        second.path.write_bytes(first.path.read_bytes())
        second.acquire()
        for lock in first, second:
            lock.confirm()
            lock.release()

    @pytest.mark.thorough
    def test_a_killed_job_blocks_nobody(self, run, tmp_path, endless):
        with background(*endless) as job:
            wait_for(job, "trajectory 1 ")
            kill(job)
        assert "pid" in (tmp_path / "out/.lock").read_text()
        assert "The chain is exact" in run().out

    def test_a_job_on_another_node_is_known_by_its_heartbeat(self, tmp_path):
        path, silent = tmp_path / "lock", threading.Event()
        path.write_text(json.dumps({"host": "node7", "machine": "other", "pid": 1, "born": "1"}))

        def beat():
            while not silent.wait(0.02):
                os.utime(path)

        threading.Thread(target=beat).start()
        try:
            with pytest.raises(InputError, match="process 1 on node7"):
                FolderLock(path).acquire()
        finally:
            silent.set()
        time.sleep(0.1)
        lock = FolderLock(path)
        lock.acquire()
        before = path.stat().st_mtime_ns
        time.sleep(0.3)
        assert path.stat().st_mtime_ns > before
        lock.release()

    @pytest.mark.parametrize("owner", [{"host": "n", "machine": "m", "pid": 1, "born": "1"}, ""])
    def test_a_file_lock_that_outlives_its_host_blocks_nobody(self, tmp_path, owner):
        path = tmp_path / "lock"
        path.write_text(owner and json.dumps(owner))
        with path.open("r+") as dead:
            with suppress(OSError):
                fcntl.flock(dead, fcntl.LOCK_EX)
            lock = FolderLock(path)
            lock.acquire()
            lock.confirm()
            with pytest.raises(InputError, match="Another job"):
                FolderLock(path).acquire()
            lock.release()

    def test_status_gives_up_on_a_silent_host_when_the_next_job_would(self, tmp_path):
        path = tmp_path / "lock"
        path.write_text(json.dumps({"host": "node7", "machine": "other", "pid": 1, "born": "1"}))
        for silence, living in (0.5, True), (1.01, False), (-60, False):
            os.utime(path, (0, time.time() - silence))
            assert bool(living_owner(path)) == living

    @pytest.mark.parametrize("offset", [-120, 3600])
    def test_status_hears_a_host_whose_clock_differs(self, tmp_path, monkeypatch, offset):
        path = tmp_path / "lock"
        path.write_text(json.dumps({"host": "node7", "machine": "other", "pid": 1, "born": "1"}))

        def beat(_seconds=0):
            os.utime(path, (0, time.time() + offset))

        beat()
        assert not living_owner(path)
        monkeypatch.setattr("time.sleep", beat)
        monkeypatch.setattr("prhmc.io.folders.lock.HEARTBEAT_SECONDS", 10)
        assert living_owner(path)["host"] == "node7"

    @pytest.mark.parametrize("replaced", [False, True])
    def test_a_renamed_folder_is_named_as_such_and_is_freed(self, tmp_path, replaced):
        (tmp_path / "a").mkdir()
        lock, moved = FolderLock(tmp_path / "a/lock"), tmp_path / "b/lock"
        lock.acquire()
        (tmp_path / "a").rename(moved.parent)
        if replaced:
            (tmp_path / "a").mkdir()
            lock.path.write_text("another's")
        with pytest.raises(RunError, match="renamed or moved"):
            lock.confirm()
        assert living_owner(moved)
        lock.release()
        assert moved.read_text() == ""
        assert not replaced or lock.path.read_text() == "another's"

    def test_a_removed_lock_is_not_blamed_on_another_job(self, tmp_path):
        lock = FolderLock(tmp_path / "lock")
        lock.acquire()
        lock.path.unlink()
        with pytest.raises(RunError, match="lock was removed"):
            lock.confirm()
        lock.release()

    def test_a_job_that_was_taken_for_dead_stops_writing(self, tmp_path):
        lock = FolderLock(tmp_path / "lock")
        lock.acquire()
        other = json.dumps({"host": "node7", "machine": "other", "pid": 1, "born": "1"})
        lock.path.write_text(other)
        with pytest.raises(RunError, match="taken over"):
            lock.confirm()
        lock.release()
        assert lock.path.read_text() == other
