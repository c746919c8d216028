"""Values for a run file's keys that are given on the command line, as `gauge.beta=5.3`."""

import copy
import itertools
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from prhmc.errors import InputError
from prhmc.parameters.keys import Place, info_at

_TABLE = r"[\w-]+(\.[0-9]{1,4}|\[[0-9]{1,4}\])?\."
_KEY = re.compile(rf"({_TABLE}){{1,4}}[\w-]+")


def read_value(text: str) -> Any:
    """A value as TOML writes it. A word needs no quotes, and a size may be 8x8x8x4."""
    if re.fullmatch(r"([0-9]{1,9}x){3}[0-9]{1,9}", text):
        return [int(extent) for extent in text.split("x")]
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value


def read_key(key: str) -> Place:
    """The names in it, and the numbers of repeated tables."""
    parts = re.findall(r"[\w-]+", key)
    if not _KEY.fullmatch(key.strip()) or parts[0].isdecimal() or parts[-1].isdecimal():
        raise InputError(f"{key!r} is no key such as gauge.beta or quarks.0.mass.")
    return tuple(int(part) if re.fullmatch("[0-9]{1,4}", part) else part for part in parts)


def merged(tables: Mapping[str, Any], place: Place, value: Any) -> dict[str, Any]:
    """A copy of a run file's tables with this value. One more of a repeated table may be added."""
    _require_numbers(place)
    result = copy.deepcopy(dict(tables))
    table: Any = result
    for depth, (part, following) in enumerate(itertools.pairwise(place)):
        if isinstance(part, int) and isinstance(table, list):
            if part > len(table):
                name = _dotted(place[: depth + 1])
                raise InputError(f"there is no {name}: the run file has {len(table)} of them.")
            table += [{}] * (part == len(table))
            table = table[part]
        elif isinstance(part, str) and isinstance(table, dict):
            if isinstance(following, int) and isinstance(table.get(part), dict):
                table[part] = [table[part]]  # It was written in single brackets.
            table = table.setdefault(part, [] if isinstance(following, int) else {})
    if isinstance(table, dict):  # Otherwise the file is at fault, which its validation will say.
        table[place[-1]] = value
    return result


def _require_numbers(place: Place) -> None:
    """A repeated table needs one, and no other has any. Unknown names are left to validation."""
    right: list[str | int] = []
    for part, following in itertools.pairwise(place):
        if isinstance(part, str):
            right.append(part)
            if not (info := info_at(tuple(right))):
                return
            if not info.table:
                raise InputError(f"{_dotted(right)} is a key, so nothing can follow it.")
            right += [following if isinstance(following, int) else 0] * info.repeated
    if (*right, place[-1]) != place:
        counting = ", counting from 0" * any(isinstance(part, int) for part in right)
        raise InputError(f"write the key as {_dotted([*right, place[-1]])}{counting}.")


def _dotted(place: Sequence[str | int]) -> str:
    return ".".join(map(str, place))
