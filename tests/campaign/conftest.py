import pytest

from tests.support import QUENCHED, write_run_file


@pytest.fixture
def run_file(tmp_path):
    return write_run_file(tmp_path / "run.toml", **QUENCHED)


@pytest.fixture
def scan(cli, tmp_path, run_file):
    def call(*options, out="scan", status=0):
        return cli("scan", run_file, "--out", tmp_path / out, *options, status=status)

    return call
