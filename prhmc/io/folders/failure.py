"""failure.json: why a folder's last job failed. Only rank 0 touches it."""

import json
from pathlib import Path

from prhmc.io.durable import write_whole

_FORMAT_VERSION = 1


def write_failure(path: Path, cause: str) -> None:
    record = {"format_version": _FORMAT_VERSION, "cause": cause}
    write_whole(path, json.dumps(record).encode() + b"\n")


def read_failure(path: Path) -> str | None:
    """The cause, or None if there is no record of a failure."""
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] > _FORMAT_VERSION:
            return f"{path} has the cause, in the format of a newer prhmc."
        return str(record["cause"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        return f"The cause is unknown, because {path} cannot be read."
