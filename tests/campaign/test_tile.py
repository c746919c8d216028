"""Starting from a smaller field that is repeated."""

import numpy as np
import pytest

import prhmc
from prhmc.campaign.runs.start import first_links
from prhmc.domain.grid import largest_group
from prhmc.errors import InputError
from prhmc.io.gauge.formats import write_gauge_file
from prhmc.io.runfile import validate
from prhmc.parameters import RunTable
from tests import oracles
from tests.support import assert_same_chain, gather, gauge_field, history_rows, write_run_file


@pytest.fixture
def small_file(make_lattice, shared_path):
    """One rank writes it, as its lattice need not divide over all."""

    def write(size, format="hdf5"):
        whole, path = oracles.random_links(size, 3), shared_path / f"small.{format}"
        comm = make_lattice((4, 4, 4, 4)).comm
        alone = make_lattice(size, comm.Split(comm.rank))
        if comm.rank == 0:
            write_gauge_file(path, gauge_field(alone, whole), format)
        comm.Barrier()
        return whole, str(path)

    return write


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("size", "copies", "format"),
    [
        ((2, 2, 2, 2), (2, 1, 3, 2), "hdf5"),  # It fits only one rank.
        ((2, 2, 6, 4), (2, 1, 1, 2), "ildg"),  # It fits two ranks, but not four.
        ((4, 2, 2, 4), (3, 1, 2, 1), "nersc"),
        ((6, 2, 2, 2), (2, 2, 1, 1), "milc"),
    ],
)
def test_the_field_is_numpys_tile_of_the_file(make_lattice, small_file, size, copies, format):
    whole, path = small_file(size, format)
    lattice = make_lattice(np.multiply(size, copies).tolist())
    links = first_links(RunTable(start=path, tile=True), lattice)
    error = abs(gather(lattice, links.rows()) - np.tile(whole, (*copies[::-1], 1, 1, 1))).max()
    assert error <= (1e-6 if format == "milc" else 0)


def test_groups_are_equal_and_as_large_as_the_small_lattice_allows():
    assert [largest_group((6, 6, 6, 6), ranks) for ranks in (1, 8, 12, 54)] == [1, 1, 3, 27]


@pytest.mark.mpi
def test_a_damaged_file_is_refused_on_all_ranks(lattice, small_file):
    _, path = small_file((2, 2, 2, 2), "nersc")
    if lattice.comm.rank == 0:
        with open(path, "r+b") as file:
            file.seek(-20, 2)
            file.write(b"damage")
    with pytest.raises(InputError, match="damaged"):
        first_links(RunTable(start=path, tile=True), lattice)


@pytest.mark.parametrize("dry", [[], ["--dry-run"]])
@pytest.mark.parametrize(
    ("size", "tile", "message"),
    [
        ([4, 4, 4, 4], False, "not 4x4x4x4. Set run.tile = true"),
        ([4, 4, 4, 6], True, "4 does not divide 6 along t"),
        ([2, 2, 2, 2], True, "4 does not divide 2 along t"),
        ([4, 4, 4, 6], False, "run.tile cannot fill"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(small_file, tmp_path, cli, size, tile, message, dry):
    run = {"start": small_file((2, 2, 2, 4))[1], "tile": tile}
    job = write_run_file(tmp_path / "a.toml", lattice={"size": size}, gauge={"beta": 5}, run=run)
    assert message in cli("run", job, "--out", tmp_path / "out", *dry, status=2).err
    assert not (tmp_path / "out").exists()


def test_it_needs_a_file():
    with pytest.raises(InputError, match="tile = true needs a gauge file"):
        validate({"lattice": {"size": [2] * 4}, "gauge": {"beta": 5}, "run": {"tile": True}})


def test_the_copies_part_and_a_short_thermalization_is_warned_of(small_file):
    run = {"start": small_file((2, 2, 2, 2))[1], "tile": True, "thermalization": 1}
    with pytest.warns(UserWarning, match="copies have parted"):
        chain = prhmc.Chain({"lattice": {"size": [4, 2, 2, 2]}, "gauge": {"beta": 5}, "run": run})
    with chain:
        chain.step()
        assert abs(chain.links[:, :, :, :2] - chain.links[:, :, :, 2:]).max() > 0.1


@pytest.mark.thorough
@pytest.mark.parametrize("command", [("bench", "--rounds", 0), ("check", "--warm-up", 0)])
def test_a_command_that_skips_the_thermalization_does_not_warn(small_file, tmp_path, cli, command):
    run = {"start": small_file((2, 2, 2, 2))[1], "tile": True}
    tables = {"lattice": {"size": [4, 2, 2, 2]}, "gauge": {"beta": 1}, "run": run}
    assert "tile" not in cli(*command, write_run_file(tmp_path / "run.toml", **tables)).err


@pytest.mark.thorough
def test_a_continued_run_needs_neither_the_file_nor_the_key(small_file, tmp_path, cli):
    run = {"start": small_file((2, 2, 2, 2))[1], "tile": True, "thermalization": 10}
    tables = {"lattice": {"size": [4, 2, 2, 2]}, "gauge": {"beta": 5}}
    job = write_run_file(tmp_path / "a.toml", **tables, run=run)
    cli("run", job, "--out", tmp_path / "whole", "--trajectories", 4)
    cli("run", job, "--out", tmp_path / "parts", "--trajectories", 2)
    write_run_file(job, **tables, run={"thermalization": 10})
    assert "changed" not in cli("run", job, "--out", tmp_path / "parts", "--trajectories", 4).out
    assert len(history_rows(tmp_path / "parts")) == 14
    assert_same_chain(tmp_path / "parts", tmp_path / "whole")
