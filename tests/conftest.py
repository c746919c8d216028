"""Tests marked `mpi` run on one rank, and again on several. The rest run on one rank only."""

import gc
import itertools
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from mpi4py import MPI

from prhmc.cli import main
from prhmc.domain.lattice import Lattice
from tests.support import SMALL, write_run_file  # This also declares the usual kernels.


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long tests")
    parser.addoption("--quick", action="store_true", help="leave out the tests that take seconds")


def pytest_configure():
    gc.set_threshold(50_000)  # Collecting as often as usual takes 5% of the time.


def pytest_collection_finish():
    gc.freeze()


def pytest_ignore_collect(collection_path):
    """These need what their scripts prepare: root and namespaces, or the extra "docs"."""
    name = collection_path.name
    return (
        name in ("cluster", "manual") and f"PRHMC_TEST_{name.upper()}" not in os.environ
    ) or None


def pytest_collection_modifyitems(config, items):
    seen = set()

    def is_quick(item):
        if item.get_closest_marker("sampled"):
            test = item.nodeid.partition("[")[0]
            return test not in seen and not seen.add(test)
        return not (item.get_closest_marker("thorough") or item.get_closest_marker("jobs"))

    def is_wanted(item):
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            return False
        return is_quick(item) or not config.getoption("--quick")

    wanted = [is_wanted(item) for item in items]
    config.hook.pytest_deselected(items=[i for i, w in zip(items, wanted, strict=True) if not w])
    items[:] = itertools.compress(items, wanted)


def pytest_exception_interact(node, report):
    """A rank that fails alone would leave the others waiting."""
    if MPI.COMM_WORLD.size > 1:
        os.write(2, f"\n{node.nodeid}, rank {MPI.COMM_WORLD.rank}:\n{report.longrepr}\n".encode())
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def make_lattice():
    with ExitStack() as stack:
        yield lambda size, comm=MPI.COMM_WORLD, grid=None: stack.enter_context(
            Lattice(size, comm, grid)
        )


@pytest.fixture
def lattice(make_lattice):
    """Small enough for dense matrices. On four ranks, two directions are cut."""
    return make_lattice((4, 2, 6, 4))


@pytest.fixture
def shared_path(tmp_path_factory):
    """One temporary folder for all ranks."""
    comm = MPI.COMM_WORLD
    path = comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None)
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and check its exit status."""

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert found == status, output.out + output.err
        return output

    return run


@pytest.fixture
def sample_configs():
    folder = os.environ.get("PRHMC_SAMPLE_CONFIGS")
    if not folder:
        pytest.skip("PRHMC_SAMPLE_CONFIGS does not name a folder of other codes' gauge files")
    return Path(folder)


@pytest.fixture
def run(cli, tmp_path):
    """Run into a folder, with some tables changed."""

    def call(*options, out="out", status=0, **changes):
        tables = {
            name: table if isinstance(table, list) else SMALL.get(name, {}) | table
            for name, table in (SMALL | changes).items()
        }
        run_file = write_run_file(tmp_path / "run.toml", **tables)
        return cli("run", run_file, "--out", tmp_path / out, *options, status=status)

    return call
