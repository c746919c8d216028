"""slurm.json: what one job of a string leaves for the next."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from prhmc.errors import RunError
from prhmc.io.durable import write_whole

_NAME, _FORMAT_VERSION = "slurm.json", 1


@dataclass(frozen=True)
class Submission:
    jobs: list[str] = field(default_factory=list)  # the newest ones
    mark: int = 0  # of the campaign's progress
    tries: int = 0  # the jobs that have started from that mark
    cluster: str | None = None  # that of the jobs, if one was asked for


def read_record(folder: Path) -> Submission:
    """An empty one if it is missing, damaged, or copied from another folder. Nothing needs it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((folder / _NAME).read_bytes())
        if stored["format_version"] == _FORMAT_VERSION and folder.samefile(stored["folder"]):
            jobs, cluster = [*map(str, stored["jobs"])], str(stored.get("cluster") or "") or None
            return Submission(jobs, int(stored["mark"]), int(stored["tries"]), cluster)
    return Submission()


def write_record(folder: Path, record: Submission) -> None:
    """If this fails, the run itself will say what is wrong with the folder."""
    stored = {"format_version": _FORMAT_VERSION, "folder": str(folder.absolute()), **asdict(record)}
    with suppress(OSError, RunError):
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(folder / _NAME, json.dumps(stored).encode() + b"\n")
