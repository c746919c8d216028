"""What a batch log says of time. The clock is a fake one."""

import re
import threading
from types import SimpleNamespace

import pytest

from prhmc.campaign import pace
from prhmc.campaign.stopping import Lookout
from tests.support import SMALL, assert_same_chain, write_run_file


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def ten_seconds_each(clock, monkeypatch):
    def count(self, count=pace.Pace.count):
        clock.now += 10
        return count(self)

    monkeypatch.setattr(pace.Pace, "count", count)


def test_a_long_trajectory_speaks_once_a_minute_and_short_ones_never(clock):
    said = []
    watch = pace.Pace(4, lambda: 8, said.append)
    for clock.now in range(1, 500):
        watch.tick()
        if clock.now <= 300 and clock.now % 50 == 0:
            watch.count()
        if clock.now == 400:
            assert not watch.wants(3)
    assert [line.strip() for line in said] == [
        "Trajectory 11 has run for 0:01:00.",
        "Trajectory 11 has run for 0:02:00, and has made 3 of its 8 steps.",
        "Trajectory 11 has run for 0:03:00, and has made 3 of its 8 steps.",
    ]


@pytest.mark.thorough
def test_a_run_speaks_while_it_computes_and_keeps_its_bits(run, tmp_path, clock, monkeypatch):
    run("--trajectories", 0, out="fast")
    ticked = threading.Semaphore(0)

    def tick(self, tick=pace.Pace.tick):
        tick(self)
        ticked.release()

    def slow_look(_):
        """Let a minute pass, and wait for a tick that begins after it."""
        clock.now += 61
        while ticked.acquire(blocking=False):
            pass
        assert all(ticked.acquire(timeout=60) for _ in range(2))

    monkeypatch.setattr(pace, "_TICK_SECONDS", 1e-3)
    monkeypatch.setattr(pace.Pace, "tick", tick)
    monkeypatch.setattr(Lookout, "look", slow_look)
    log = run("--trajectories", 0).out
    assert re.search(r"Trajectory 2 has run for .* 3 of its 4 steps\.\n(.*\n)*trajectory 2 ", log)
    assert_same_chain(tmp_path / "out", tmp_path / "fast")


@pytest.mark.usefixtures("ten_seconds_each")
def test_each_line_of_a_run_gives_the_time_left(run):
    run("--trajectories", 0)
    left = re.findall(r"^trajectory .*  (\S+) left", run("--trajectories", 3).out, re.MULTILINE)
    assert left == ["0:00:20", "0:00:10", "0:00:00"]


@pytest.mark.usefixtures("ten_seconds_each")
def test_a_scan_counts_the_chains_that_wait_by_their_volumes(cli, tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL | {"quarks": []})
    sizes = "--vary", "lattice.size=2x2x2x2,2x2x2x4"
    log = cli("scan", run_file, "--out", tmp_path / "scan", *sizes, "--trajectories", 0).out
    assert re.findall(r"(\S+) left", log) == ["0:00:20", "0:00:10", "0:00:10", "0:00:00"]
