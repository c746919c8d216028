"""The version of the stored formats: run folders and checkpoints. docs/files.md describes them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prhmc.errors import NewerFormat
from prhmc.keytypes import KeyInfo, Table
from prhmc.parameters.keys import entries, name_of, table_with

FORMAT_VERSION = 4  # the newest that this program reads
_OLDEST_OF_A_RUN = 2  # Its records of the warm-up need that.


def require_known_version(path: Path, version: int, newest: int) -> None:
    """For any stored file. Each kind of file counts its own versions."""
    if version > newest:
        raise NewerFormat(
            f"{path} is from a newer prhmc: it has format version {version}, and this one reads "
            f"up to {newest}. Upgrade prhmc."
        )


def storable(parameters: Table, oldest: int = _OLDEST_OF_A_RUN) -> dict[str, Any]:
    """All the keys of the oldest version that can hold their values. Some tables will do."""
    tables = parameters.model_dump(mode="json")
    unusual = parameters.model_dump(mode="json", exclude_defaults=True)
    version = max(oldest, _version(unusual))
    for place, info, _ in reversed([*entries(tables)]):  # A table goes after its contents.
        if info.traits.since > version:
            table, key = table_with(tables, name_of(place))
            del table[key]
    return tables


def version_for(records: Mapping[str, Any]) -> int:
    """The oldest format that can hold these settings, so that older releases open what they can."""
    tables = [records.get(name, {}) for name in ("requested", "parameters")]
    # A warm-up may go back to its best recipe. In `run.json` it is only noted as true or false.
    if isinstance(warm_up := records.get("warm_up"), Mapping) and warm_up["best"]:
        tables.append({"md": {"integrator": warm_up["best"]["recipe"]["integrator"]}})
    return max(map(_version, tables))


def _version(tables: Mapping[str, Any]) -> int:
    return max((_since(info, value) for _, info, value in entries(tables)), default=1)


def _since(info: KeyInfo, value: Any) -> int:
    traits = info.traits
    return traits.values_since.get(str(value), traits.since)
