"""failure.json: why a folder's last job failed. Only rank 0 touches it."""

from pathlib import Path

from prhmc.errors import DamagedFile, NewerFormat
from prhmc.io.folders.jsonfile import reading_json, write_json

_FORMAT_VERSION = 1


def write_failure(path: Path, cause: str) -> None:
    write_json(path, _FORMAT_VERSION, {"cause": cause})


def read_failure(path: Path) -> str | None:
    """The cause, or None if there is no record of a failure."""
    try:
        with reading_json(path, _FORMAT_VERSION, remedy="") as record:
            return str(record["cause"])
    except FileNotFoundError:
        return None
    except NewerFormat:
        return f"{path} has the cause, in the format of a newer prhmc."
    except (OSError, DamagedFile):
        return f"The cause is unknown, because {path} cannot be read."
