"""The JSON files of a folder, and their format versions. Nothing here is collective."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prhmc.errors import DamagedFile, NewerFormat
from prhmc.io.durable import write_whole
from prhmc.io.versions import require_known_version


@contextmanager
def reading_json(path: Path, newest: int | None, remedy: str) -> Iterator[Any]:
    """Give a file's content. If the block cannot make sense of that, the file is damaged.

    `newest` is the last version that the block understands, or None if the file states none.
    """
    try:
        content = json.loads(path.read_bytes())
        if newest is not None:
            require_known_version(path, content["format_version"], newest)
        yield content
    except NewerFormat:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise DamagedFile(f"{path} is damaged. {remedy}") from None


def write_json(path: Path, version: int, content: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": version, **content}, indent=1)
    write_whole(path, f"{text}\n".encode())
