"""Kills, damaged files and full disks lose nothing."""

import errno
import resource
import shutil
import subprocess
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import prhmc
from prhmc.campaign.runs import recorder
from prhmc.io.gauge import checkpoint
from tests import support
from tests.campaign.jobs import background, kill, wait_for
from tests.support import assert_same_chain, history_rows, snapshot, write_run_file


def names(folder, inside="checkpoints"):
    return sorted(path.name for path in (folder / inside).iterdir())


def flip_a_bit(path, at=-100):
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


@pytest.mark.jobs
def test_kills_at_random_times_leave_the_chain_of_an_unbroken_run(tmp_path):
    """Trajectories are so cheap here that the job spends much of its time on its files.

    scripts/soak does the same a thousand times.
    """
    run_file = write_run_file(
        tmp_path / "run.toml",
        lattice={"size": [4, 4, 4, 4]},
        gauge={"beta": 5.0},
        quarks=[{"mass": 2.0, "flavors": 2}],
        md={"length": 0.1, "steps": 1, "gauge_steps": 1},
        measure={"condensate_sources": 1, "eigenvalues_every": 0},
        run={"thermalization": 3, "checkpoint_every": 2, "keep_checkpoints": 3, "export_every": 5},
    )
    folder, rng = tmp_path / "killed", np.random.default_rng(1)
    for number in range(4):
        arguments = "run", run_file, "--out", folder, "--trajectories", 10**6
        with background(*arguments, ranks=1 + number % 2) as job:
            if number == 0:  # Anywhere in the start-up.
                kill(job, after=rng.uniform(0, 4))
            else:
                wait_for(job, "acceptance:")
                kill(job, after=rng.uniform(0, 0.3))

    total = len(history_rows(folder)) + 3
    for out in folder, tmp_path / "unbroken":
        support.prhmc("run", run_file, "--out", out, "--trajectories", total)
    assert_same_chain(folder, tmp_path / "unbroken")
    assert not [name for name in names(folder) if not name.endswith(".h5")]
    assert names(folder, "configs") == names(tmp_path / "unbroken", "configs")
    for name in names(folder, "configs"):
        pair = (prhmc.read_gauge(out / "configs" / name) for out in (folder, tmp_path / "unbroken"))
        assert np.array_equal(*pair)


@pytest.mark.thorough
def test_ten_jobs_of_one_trajectory_equal_one_job_of_ten(run, tmp_path):
    run("--trajectories", 10, out="unbroken", run={"thermalization": 0})
    for count in range(1, 11):
        run("--trajectories", count, run={"thermalization": 0})
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")


@pytest.mark.parametrize("tail", [b"4", b"4,0,1,1,0,0.01", b"\0" * 300, b"\0\0\n\xff"])
@pytest.mark.sampled
def test_a_torn_row_and_a_half_written_checkpoint_are_cleared_away(run, tmp_path, tail):
    run(out="unbroken")
    run("--trajectories", 1)
    with (tmp_path / "out/history.csv").open("ab") as file:
        file.write(tail)
    (tmp_path / "out/checkpoints/.000005.h5.tmp").write_bytes(b"\x89HDF")
    run()
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")
    assert names(tmp_path / "out") == names(tmp_path / "unbroken")


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: flip_a_bit(path, at=path.read_bytes().index(b'"poles": [') + 14),
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(b""),
    ],
    ids=["links", "approximation", "truncated", "empty"],
)
@pytest.mark.parametrize("done", [1, 4])
@pytest.mark.sampled
def test_a_damaged_newest_checkpoint_is_set_aside(run, tmp_path, damage, done):
    run(out="unbroken")
    run("--trajectories", done)
    newest = tmp_path / f"out/checkpoints/{done + 2:06d}.h5"
    damage(newest)
    content = newest.read_bytes()
    assert f"set aside as {newest.name}.damaged" in run().err
    assert newest.with_suffix(".h5.damaged").read_bytes() == content
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")


def test_nothing_is_touched_if_no_checkpoint_can_be_read(run, tmp_path):
    run()
    for path in (tmp_path / "out/checkpoints").iterdir():
        flip_a_bit(path)
    before = snapshot(tmp_path / "out")
    assert "None of the 3 checkpoints" in run("--trajectories", 9, status=1).err
    assert snapshot(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines, _: lines[:-2], "does not hold the trajectories 1 to 7"),
        (lambda _, other: other, "does not hold the trajectories 1 to 7"),
        (lambda lines, _: [*lines[:3], "3,0,1\n", *lines[4:]], "line 4 is not"),
    ],
    ids=["short", "of another chain", "torn in the middle"],
)
@pytest.mark.sampled
def test_a_history_that_did_not_lead_to_the_checkpoint_is_refused(run, tmp_path, spoil, message):
    run()
    run(out="other", run={"seed": 2})
    paths = [tmp_path / name / "history.csv" for name in ("out", "other")]
    paths[0].write_text("".join(spoil(*(path.read_text().splitlines(True) for path in paths))))
    before = snapshot(tmp_path / "out")
    assert message in run("--trajectories", 9, status=2).err
    assert snapshot(tmp_path / "out") == before


def test_a_chain_whose_checkpoints_have_gone_does_not_begin_again_unasked(run, tmp_path):
    run()
    shutil.rmtree(tmp_path / "out/checkpoints")
    assert "checkpoints are missing" in run(status=2).err
    assert len(history_rows(tmp_path / "out")) == 7


@pytest.mark.thorough
def test_exports_of_abandoned_trajectories_do_not_stay_among_the_chains(run, tmp_path):
    run(run={"export_every": 1})
    (tmp_path / "out/checkpoints/000007.h5").unlink()
    assert "Going back from trajectory 7 to 6" in run(md={"steps": 5}).err
    assert names(tmp_path / "out", "configs")[-1] == "000006.ildg"
    assert names(tmp_path / "out", "configs.discarded") == ["000007.ildg"]


@pytest.mark.parametrize("content", [None, "", '{"format_version": 1, "settings": [{}]}'])
@pytest.mark.sampled
def test_a_lost_manifest_is_written_anew(run, cli, tmp_path, content):
    run()
    manifest = tmp_path / "out/run.json"
    manifest.unlink()
    if content is not None:
        manifest.write_text(content)
    cli("status", tmp_path / "out", status=2)
    assert "other physics" in run(gauge={"beta": 6}, status=2).err
    assert "run.json is missing or damaged" in run().err
    assert "finished" in cli("status", tmp_path / "out").out


def test_the_record_keeps_the_start_that_the_chain_really_had(run, tmp_path):
    run("--trajectories", 1)
    run(run={"start": "hot"})
    assert '"hot"' not in (tmp_path / "out/run.json").read_text()


@pytest.mark.thorough
def test_a_log_that_cannot_be_written_does_not_stop_the_run(tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **support.SMALL)
    with open("/dev/full", "w") as full:
        line = support.command("run", run_file, "--out", tmp_path)
        subprocess.run(line, env=support.environment(), stdout=full, check=True)
    assert len(history_rows(tmp_path)) == 7


def test_a_checkpoint_that_reads_back_wrong_is_not_kept(run, tmp_path, monkeypatch):
    run("--trajectories", 1)

    def spoil_then_read(path, read=checkpoint.read_header):
        if path.suffix == ".tmp":
            flip_a_bit(path)
        return read(path)

    monkeypatch.setattr(checkpoint, "read_header", spoil_then_read)
    assert "was not written properly" in run(status=1).err
    assert names(tmp_path / "out") == ["000003.h5"]


@contextmanager
def largest_file(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("victim", ["run.json", "history.csv", "000043.h5"])
@pytest.mark.thorough
def test_a_write_that_fails_stops_the_run_and_loses_nothing(run, tmp_path, victim):
    # Without a heatbath's coefficients run.json is smaller than the history.
    run = partial(run, quarks=[{"mass": 0.5, "flavors": 4}])
    rare = {"checkpoint_every": 0}
    run("--trajectories", 41, out="unbroken", run=rare)
    run("--trajectories", 40, run=rare)
    history = (tmp_path / "out/history.csv").stat().st_size
    with largest_file({"run.json": 1000, "history.csv": history + 50, "000043.h5": 20000}[victim]):
        error = run("--trajectories", 41, run=rare, status=1).err
    assert f"{victim}: cannot write the file" in error
    assert names(tmp_path / "out") == ["000042.h5"]
    run("--trajectories", 41, run=rare)
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")


def test_a_full_disk_is_found_before_the_links_are_written(run, tmp_path, monkeypatch):
    run("--trajectories", 1)
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "No space left on device" in run(status=1).err
    assert names(tmp_path / "out") == ["000003.h5"]


def test_a_fault_of_the_disk_is_not_blamed_on_the_checkpoint(run, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.EIO, "cannot open")

    run("--trajectories", 1)
    monkeypatch.setattr("h5py.File", fail)
    assert "Input/output error" in run(status=1).err
    assert names(tmp_path / "out") == ["000003.h5"]


@pytest.mark.parametrize(
    ("keep", "left"),
    [
        ({}, [1, 2, 3, 4, 5, 6, 7]),
        ({"keep_checkpoints": 1}, [6, 7]),
        ({"keep_checkpoints": 3}, [5, 6, 7]),
        ({"keep_checkpoints": 2, "keep_every": 2}, [2, 4, 6, 7]),
    ],
)
@pytest.mark.sampled
def test_retention(run, tmp_path, keep, left):
    run(run={"checkpoint_every": 1} | keep)
    assert names(tmp_path / "out") == [f"{number:06d}.h5" for number in left]


def test_retention_counts_only_good_checkpoints(run, tmp_path, monkeypatch):
    def write_then_rot(path, *rest, write=recorder.write_checkpoint):
        write(path, *rest)
        if path.name == "000007.h5":
            flip_a_bit(path.with_name("000006.h5"))

    monkeypatch.setattr(recorder, "write_checkpoint", write_then_rot)
    run(run={"checkpoint_every": 1, "keep_checkpoints": 2})
    assert names(tmp_path / "out") == ["000005.h5", "000006.h5.damaged", "000007.h5"]
