import pytest

from tests.support import SMALL, write_run_file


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
