"""Every JSON file of a folder tells damage from a newer format."""

import shutil
from pathlib import Path

import pytest

from prhmc.errors import DamagedFile, NewerFormat
from prhmc.io.folders.failure import read_failure, write_failure
from prhmc.io.folders.ladder import read_rung
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.folders.search import SearchFolder

READERS = {
    "run.json": lambda folder: RunFolder(folder).settings(),
    "scan.json": lambda folder: ScanFolder(folder).manifest(),
    "locate.json": lambda folder: SearchFolder(folder).record(),
    "ladder.json": read_rung,
    "measurements.json": lambda folder: MeasuredFolder(folder).manifest(),
}
NEWER = '{"format_version": 99}'
DAMAGED = "", "[]", "{}", '{"format_version": "1"}', '{"format_version": 1, "named": [0]}'


@pytest.mark.parametrize("name", READERS)
def test_damage_is_told_from_a_newer_format(tmp_path, name):
    (tmp_path / name).write_text(NEWER)
    with pytest.raises(NewerFormat, match=rf"{name} is from a newer .* 99, .* Upgrade prhmc"):
        READERS[name](tmp_path)
    for content in DAMAGED:
        (tmp_path / name).write_text(content)
        with pytest.raises(DamagedFile, match=rf"{name} is damaged\. \w"):
            READERS[name](tmp_path)


def test_a_damaged_rung_is_not_blamed_on_the_manifest_beside_it(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "fixtures/measurements-v2/measurements.json", tmp_path)
    (tmp_path / "ladder.json").write_text("{")
    with pytest.raises(DamagedFile, match=r"ladder\.json is damaged"):
        MeasuredFolder(tmp_path).manifest()


def test_a_record_of_a_failure_is_never_refused(tmp_path):
    path = tmp_path / "failure.json"
    assert read_failure(path) is None
    write_failure(path, "The disk is full.")
    assert read_failure(path) == "The disk is full."
    for content, words in (NEWER, "newer prhmc"), *((each, "cannot be read") for each in DAMAGED):
        path.write_text(content)
        assert words in read_failure(path)
