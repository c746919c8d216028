"""The scaling model's arithmetic. scripts/test-cluster --model compares it with measurements."""

import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain.pattern import Pattern, Read
from prhmc.domain.stencil import landings
from prhmc.performance.display import plot, table
from prhmc.performance.geometry import halo_of, leaves_node
from prhmc.performance.model import Model, Network
from prhmc.performance.profile import Profile, Use
from prhmc.performance.scaling import ScalingPoint, grown
from tests.support import SMALL, environment, write_run_file

SCALING = Path(__file__).parents[2] / "scripts/scaling"


def pattern(*displacements):
    blocks = {blocks for at in displacements for blocks, _ in landings(at)}
    return Pattern(tuple(sorted(blocks)), tuple(Read(0, at) for at in displacements), 1)


def hops(*lengths):
    return pattern(*(tuple(n * s * np.eye(4, dtype=int)[mu]) for n in lengths for s, mu in WAYS))


WAYS = [(sign, mu) for sign in (1, -1) for mu in range(4)]


def test_a_halo_has_the_depth_and_the_corners_of_its_action():
    """A half is one layer of a block, and a face of 8⁴ has 64 blocks."""
    for reads, halves, interior in [
        (hops(1), [64] * 4, 1 / 4),
        (hops(1, 3), [3 * 64] * 4, 0),
        (pattern((0, 0, 2, 2)), [2 * 48, 2 * 48, 2 * 16], 9 / 16),
    ]:
        halo = halo_of(reads, (8, 8, 8, 8), (1, 1, 4, 4))
        assert (halo.halves.tolist(), halo.interior) == (halves, interior)


@pytest.mark.mpi
def test_the_neighbours_on_a_node_are_those_of_a_real_lattice(make_lattice):
    lattice, offsets = make_lattice((4, 2, 6, 4)), np.array([[1, 0, 0, 0], [0, 0, 0, 1]])
    me = MPI.COMM_WORLD.rank
    expected = [lattice.rank_at(offset) // 2 != me // 2 for offset in offsets]
    assert (
        leaves_node(offsets, lattice.grid, np.arange(lattice.comm.size) // 2)[me].tolist()
        == expected
    )


def test_the_model_adds_up_work_and_messages_as_documented():
    # 100 exchanges of items of 200 bytes. Their sweeps take 1 µs a site, and the rest 2 µs.
    job = Profile(3e-6 * 8**4, 0, 50, {hops(1): Use(100, 100 * 100, 1e-6 * 8**4)})
    model = Model({8**4: job}, copying=2e9, network=Network(1e-6, 1e9, 0.0))
    assert model.predict(job, [8] * 4, 1) == pytest.approx((job.seconds, 0, 0))

    # 4096 ranks on 64⁴ have 8⁴ each. Along x both layers of a block are sent.
    size = 100 * 100 * 64 * (6 + 2 * 2)
    copying, exposed = size / 2e9, size / 1e9
    expected = job.seconds, copying + 100 * 8e-6 + exposed, 50 * 12e-6
    assert model.predict(job, [64] * 4, 4096) == pytest.approx(expected)

    # The interior is 2⁴ of 4⁴ blocks, and only the time of its sweep can hide a transfer.
    overlapping = replace(model, network=Network(1e-6, 1e9, 1.0))
    hidden = 1e-6 * 8**4 / 16
    assert overlapping.predict(job, [64] * 4, 4096).halos == pytest.approx(expected[1] - hidden)

    # A node of 8 ranks holds 2×1×2×2 boxes, so half of their faces along x, z and t are inside.
    shared = replace(model, ranks_per_node=8, crowding=1.5)
    expected = 1.5 * job.seconds, copying + 100 * 5e-6 + 0.6 * exposed, 50 * 12e-6
    assert shared.predict(job, [64] * 4, 4096) == pytest.approx(expected)
    assert grown((8, 8, 8, 8), 12) == (8, 24, 16, 16)


def test_a_sum_is_free_in_a_halo_from_all_ranks_and_else_can_only_overlap_with_it():
    job = Profile(1, 0, 50, {hops(1, 3): Use(100, 100 * 100, 0.1)}, sums_with_halos=40)
    model = Model({8**4: job}, copying=2e9, network=Network(1e-6, 1e9, 0.0))
    assert model.predict(job, [8, 8, 8, 16], 2).sums == pytest.approx(10 * 1e-6)
    assert model.predict(job, [64] * 4, 4096).sums == pytest.approx(50 * 12e-6)
    overlapping = replace(model, network=Network(1e-6, 1e9, 0.5))
    assert overlapping.predict(job, [64] * 4, 4096).sums == pytest.approx(30 * 12e-6)


def test_the_fewer_iterations_of_a_small_lattice_do_not_count_as_speed():
    def solves(sites, iterations):
        """Each iteration takes 3 ns a site, and a third of that is the Dslash."""
        dslash = 1e-9 * sites * iterations
        return Profile(
            3 * dslash, 3 * dslash, iterations, {hops(1): Use(iterations, iterations, dslash)}
        )

    job = solves(16**4, 100)
    model = Model({4**4: solves(4**4, 50), 16**4: job}, np.inf, Network(0, np.inf, 0))
    for ranks in 16, 256:
        assert model.predict(job, [16] * 4, ranks).work == pytest.approx(job.seconds / ranks)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--launcher", "srun"], "needs {ranks}"),
        (["--launcher", "nothing {ranks}"], "nothing cannot be run"),
        (["--latency", 2], "both a --latency"),
        (["--ranks", "1,7"], "cannot be split over 7"),
        (["--set", "gauge.bta=1"], "Did you mean beta"),
    ],
)
def test_a_study_that_cannot_work_is_refused(cli, tmp_path, options, message):
    assert message in cli("scaling", "--out", tmp_path, *options, status=2).err


def test_a_study_is_shown_with_the_source_of_each_point(tmp_path):
    points = [
        ScalingPoint(study, source, ranks, (4, 4, 4, 8), 2.5, efficiency)
        for study in ("strong", "weak")
        for source, ranks, efficiency in [("model", 64, 0.5), ("oversubscribed", 4, None)]
    ]
    _, modelled, crowded, *_, note = table(points).splitlines()
    assert modelled.split() == ["strong", "model", "64", "4x4x4x8", "2.5", "50%"]
    assert crowded.split() == ["strong", "oversubscribed", "4", "4x4x4x8", "2.5", "-"]
    assert "more ranks than processors" in note
    plot(points, tmp_path / "scaling.png")
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.jobs
def test_a_scaling_study_marks_its_model_and_its_oversubscribed_points(tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    arguments = "--ranks 1,2 --strong 2x2x2x4 --weak 2x2x2x2 --latency 2 --bandwidth 5 --out here"
    one_core = f"taskset -c {min(os.sched_getaffinity(0))} mpiexec -n {{ranks}}"
    command = [SCALING, run_file, "--launcher", one_core, *arguments.split()]
    output = subprocess.check_output(command, cwd=tmp_path, env=environment(), text=True)
    points = json.loads((tmp_path / "here/scaling.json").read_text())
    real = [(p["source"], p["ranks"], p["efficiency"]) for p in points if p["source"] != "model"]
    assert real == [("measured", 1, 1), ("oversubscribed", 2, None)] * 2
    assert (points[-1]["ranks"], points[-1]["size"]) == (4096, [16] * 4)
    assert 0 < points[-1]["efficiency"] < 1
    assert "Model rows are no measurements" in output
    assert (tmp_path / "here/scaling.png").read_bytes().startswith(b"\x89PNG")
