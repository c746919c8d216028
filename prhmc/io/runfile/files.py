"""Reading run files as people save them, and writing them. Nothing here is collective."""

import difflib
import json
import os
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from prhmc.errors import InputError
from prhmc.io.decoding import decode_text
from prhmc.io.durable import write_whole
from prhmc.io.runfile.overrides import as_tables, merged, read_value
from prhmc.parameters import REPEATED, Parameters

LARGEST_FILE = 2**20

_SPELLINGS = {"flavours": "flavors", "thermalisation": "thermalization"}
# For a key with n dots, tomllib takes memory in proportion to n².
_ENDLESS_KEY = re.compile(r"""(\.[ \t]*([\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){30}""")


def read_run_file(path: Path, overrides: Sequence[tuple[str, str]] = ()) -> Parameters:
    """The parameters in a run file, with other values for some keys, as `--set` gives them.

    A gauge file to start from is taken relative to the run file, if that names it.
    """
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the run file: {error.strerror}.") from None
    try:
        if len(content) > LARGEST_FILE:
            raise InputError("this is too large to be a run file; the limit is 1 MiB.")
        text = decode_text(content)
        tables, new_start = _normalise(_parse(text)), False
        for key, value in overrides:
            one, number = as_tables(key, read_value(value))
            one = _normalise(one)
            tables = merged(tables, one, number)
            new_start |= "start" in one.get("run", {})
        parameters = validate(tables, "" if overrides else text)
    except InputError as error:
        given = " ".join(f"{key}={value}" for key, value in overrides)
        raise InputError(f"{path}{given and f' with {given}'}: {_legible(str(error))}") from None
    if new_start or parameters.run.start in ("cold", "hot"):
        return parameters
    return parameters.with_run(start=str(path.parent / parameters.run.start))


def full_name(key: str) -> str:
    """A key of `--set` as `parameters.keys.flat` spells it, whether or not there is such a key."""
    tables, number = as_tables(key, None)
    ((table, (name,)),) = _normalise(tables).items()
    return f"{table}.{name}" if number is None else f"{table}[{number}].{name}"


def write_run_file(path: Path, parameters: Parameters, heading: str) -> None:
    """Write the keys that have been set."""
    if parameters.run.start not in ("cold", "hot"):
        start = os.path.relpath(os.path.realpath(parameters.run.start), path.parent.resolve())
        parameters = parameters.with_run(start=_as_start(start))
    lines = [f"# {heading}"]
    for name, content in parameters.model_dump(mode="json", exclude_unset=True).items():
        for table in content if name in REPEATED else [content]:
            keys = [(key, value) for key, value in table.items() if value not in (None, [])]
            lines += ["", _heading(name)] if keys else []
            lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys]
    write_whole(path, "\n".join([*lines, ""]).encode())


def validate(tables: Mapping[str, Any], text: str = "") -> Parameters:
    """The parameters in nested mappings that are laid out like a run file, or read from `text`."""
    try:
        return Parameters.model_validate(_normalise(tables))
    except ValidationError as error:
        # A misspelt key is the cause of the missing one, so it comes first.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(_line_of(first, text) + _explain(first)) from None
    except RecursionError:
        raise InputError("the tables are nested too deeply.") from None


def _as_start(path: str) -> str:
    """A path that cannot be taken for one of the two words."""
    return os.path.join(os.curdir, path) if path.strip().lower() in ("cold", "hot") else path


def _legible(message: str) -> str:
    """A message quotes the file, which may hold control characters or words without end."""
    message = re.sub(r"(\S{120})\S+", r"\1...", message)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def _heading(name: str) -> str:
    return f"[[{name}]]" if name in REPEATED else f"[{name}]"


def _parse(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise InputError("a key has too many dots.")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        number = int(place[1]) if place else len(lines)
        line = lines[number - 1].strip()[:100]
        reason = str(error).split(" (at ")[0]
        if re.search(r"=\s*-?\d+,\d", line):
            reason = "Write numbers with a decimal point and without separators"
        elif re.search(r"=\s*-?(\.\d|\d+\.(?!\d))", line):
            reason = "A decimal point needs a digit on each side, as in 0.5 or 6.0"
        elif re.search(r"=\s*[A-Za-z“”‘’„]", line):
            reason = 'Put words in straight quotes, as in "cold"'
        raise InputError(f"line {number} is not valid TOML: {line!r}. {reason}.") from None
    except (RecursionError, ValueError):
        raise InputError("a value is too long or nested too deeply.") from None
    # Bytes of an unknown code page are harmless only in a comment.
    if "\N{REPLACEMENT CHARACTER}" in repr(tables):
        raise InputError("a key or value has letters in an unknown encoding. Save it as UTF-8.")
    return tables


def _normalise(value: Any) -> Any:
    """Put every key in lower case and in the American spelling, and make all values plain."""
    if isinstance(value, os.PathLike):
        return _as_start(os.fsdecode(value))
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_normalise(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table: dict[str, Any] = {}
    for typed, item in value.items():
        key = str(typed).strip().lower().replace("-", "_")
        key = _SPELLINGS.get(key, key)
        if key in table:
            raise InputError(f"{key} is given twice, once as {typed}. Keep one.")
        table[key] = _normalise(item)
    return table


def _line_of(error: ErrorDetails, text: str) -> str:
    """The line that sets the key at fault, if there is no doubt which it is."""
    keys = [part for part in error["loc"] if isinstance(part, str)]
    if len(keys) != 2 or error["type"] == "missing":
        return ""
    pattern = re.compile(rf"[^#]*\b{re.escape(keys[1])}\s*=", re.IGNORECASE)
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if pattern.match(line)}
    if len(lines) > 1:
        lines = {n: line for n, line in lines.items() if str(error["input"]) in line}
    return f"line {next(iter(lines))}: " if len(lines) == 1 else ""


def _explain(error: ErrorDetails) -> str:
    place, kind = error["loc"], error["type"]
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]
    if kind == "extra_forbidden":
        return f"{name} is not a known key. {_suggest(place)}"
    if kind == "missing":
        needed = {"lattice": "lattice.size", "gauge": "gauge.beta"}
        return f"{needed.get(name, name)} is required."
    if name in REPEATED and kind == "tuple_type":
        return f"each {name[:-1]} needs its own table with double brackets: [[{name}]]."
    if kind == "model_type":
        return f"{name} must be a table, written [{name}] above its keys."
    reason = re.sub("^Input should", "must", error["msg"].removeprefix("Value error, "))
    if kind == "tuple_type":
        reason = "must be a list in square brackets"
    if isinstance(error["input"], dict):
        return f"{name}: {reason}." if name else f"{reason}."
    value = json.dumps(error["input"], default=str, ensure_ascii=False)[:100]
    return f"{name} = {value} {reason.split(', unable to parse')[0]}."


def _suggest(place: tuple[int | str, ...]) -> str:
    """Name the nearest key in the same table, or the table that a misplaced key belongs in."""
    tables: dict[str, Any] = {
        name: (typing.get_args(field.annotation) or [field.annotation])[0]
        for name, field in Parameters.model_fields.items()
    }
    key = str(place[-1])
    known = list(tables[str(place[0])].model_fields if len(place) > 1 else tables)
    homes = [_heading(name) for name, table in tables.items() if key in table.model_fields]
    # Quarks have a mass and levels, and factors have masses and a level.
    if homes and not any(key.rstrip("es") == other.rstrip("es") for other in known):
        return f"It belongs in {' or '.join(homes)}."
    nearest = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]}?" if nearest else f"The keys here are {', '.join(known)}."
