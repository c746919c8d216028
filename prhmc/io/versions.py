"""The version of the stored formats: run folders and checkpoints. docs/files.md describes them."""

from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 2  # the newest that this program reads


def version_for(records: Mapping[str, Any]) -> int:
    """The oldest format that can hold these settings, so that older releases open what they can."""
    return 2 if "factors" in records.get("requested", {}) else 1
