"""Values for a run file's keys that are given on the command line, as `gauge.beta=5.3`."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from prhmc.errors import InputError
from prhmc.parameters import REPEATED

_KEY = re.compile(r"([\w-]+)(?:\.([0-9]{1,4})|\[([0-9]{1,4})\])?\.([\w-]+)")


def read_value(text: str) -> Any:
    """A value as TOML writes it. A word needs no quotes, and a size may be 8x8x8x4."""
    if re.fullmatch(r"([0-9]{1,9}x){3}[0-9]{1,9}", text):
        return [int(extent) for extent in text.split("x")]
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value


def as_tables(key: str, value: Any) -> tuple[dict[str, Any], int | None]:
    """A run file with only this key, and which of several tables of that name is meant."""
    if not (parts := _KEY.fullmatch(key.strip())):
        raise InputError(f"{key!r} is no key such as gauge.beta or quarks.0.mass.")
    table, dotted, bracketed, name = parts.groups()
    number = dotted or bracketed
    return {table: {name: value}}, None if number is None else int(number)


def merged(tables: Mapping[str, Any], one: Mapping[str, Any], number: int | None) -> dict[str, Any]:
    """A copy of a run file's tables, with what `as_tables` gave. One more quark may be added."""
    ((name, values),) = one.items()
    key, result = next(iter(values)), copy.deepcopy(dict(tables))
    if (number is not None) != (name in REPEATED):
        right = f"{name}.0.{key}, counting from 0" if name in REPEATED else f"{name}.{key}"
        raise InputError(f"write the key as {right}.")
    table = result.setdefault(name, {} if number is None else [])
    if number is not None and isinstance(table, list):
        if number > len(table):
            raise InputError(f"there is no {name}.{number}: the run file has {len(table)} of them.")
        table += [{}] * (number == len(table))
        table = table[number]
    if isinstance(table, dict):  # Otherwise the file is at fault, which its validation will say.
        table |= values
    return result
