"""Reading run files as people save them, and writing them. Nothing here is collective."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from prhmc.errors import InputError
from prhmc.io.decoding import decode_text
from prhmc.io.durable import write_whole
from prhmc.io.runfile.layout import as_toml, heading
from prhmc.io.runfile.mistakes import describe_mistake
from prhmc.io.runfile.overrides import merged, read_key, read_value
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Place, info_at, name_of

LARGEST_FILE = 2**20

_SPELLINGS = {"flavours": "flavors", "thermalisation": "thermalization"}
# For a key with n dots, tomllib takes memory in proportion to n².
_ENDLESS_KEY = re.compile(r"""(\.[ \t]*([\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){30}""")


def read_run_file(path: Path, overrides: Sequence[tuple[str, str]] = ()) -> Parameters:
    """The parameters in a run file, with other values for some keys, as `--set` gives them.

    The files and folders that the run file names are taken relative to it.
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
        tables = _normalise(_parse(text))
        for key, value in overrides:
            tables = merged(tables, _place(key), _normalise(read_value(value)))
        parameters = validate(tables, "" if overrides else text)
    except InputError as error:
        given = " ".join(f"{key}={value}" for key, value in overrides)
        raise InputError(f"{path}{given and f' with {given}'}: {_legible(str(error))}") from None
    typed = {_place(key) for key, _ in overrides}
    paths = {k: v for k, v in parameters.run.paths.items() if ("run", k) not in typed}
    return _with_paths(parameters, {k: str(path.parent / v) for k, v in paths.items()})


def full_name(key: str) -> str:
    """A key of `--set` as `parameters.keys.flat` spells it, whether or not there is such a key."""
    return name_of(_place(key))


def write_run_file(path: Path, parameters: Parameters, title: str) -> None:
    """Write the keys that have been set."""
    here, paths = path.parent.resolve(), parameters.run.paths
    paths = {k: _as_start(os.path.relpath(os.path.realpath(v), here)) for k, v in paths.items()}
    tables = _with_paths(parameters, paths).model_dump(mode="json", exclude_unset=True)
    write_whole(path, "\n".join([f"# {title}", *_lines(tables), ""]).encode())


def _with_paths(parameters: Parameters, paths: Mapping[str, str]) -> Parameters:
    return parameters.with_run(**paths) if paths else parameters


def _lines(table: Mapping[str, Any], place: Place = (), repeated: bool = False) -> Iterator[str]:
    """Its keys, and then the tables within it. A repeated table counts even without keys."""
    inner = {name: info for name in table if (info := info_at((*place, name))) and info.table}
    keys = {key: v for key, v in table.items() if key not in inner and v not in (None, [])}
    if keys or repeated:
        yield from ("", heading(place))
        yield from (f"{key} = {as_toml(value)}" for key, value in keys.items())
    for name, info in inner.items():
        for each in table[name] if info.repeated else [table[name]]:
            yield from _lines(each, (*place, name), info.repeated)


def validate(tables: Mapping[str, Any], text: str = "") -> Parameters:
    """The parameters in nested mappings that are laid out like a run file, or read from `text`."""
    try:
        return Parameters.model_validate(_normalise(tables))
    except ValidationError as error:
        raise InputError(describe_mistake(error, text)) from None
    except RecursionError:
        raise InputError("the tables are nested too deeply.") from None


def _as_start(path: str) -> str:
    """A path that cannot be taken for one of the two words."""
    return os.path.join(os.curdir, path) if path.strip().lower() in ("cold", "hot") else path


def _legible(message: str) -> str:
    """A message quotes the file, which may hold control characters or words without end."""
    message = re.sub(r"(\S{120})\S+", r"\1...", message)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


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


def _spelling(typed: Any) -> str:
    key = str(typed).strip().lower().replace("-", "_")
    return _SPELLINGS.get(key, key)


def _place(key: str) -> Place:
    return tuple(part if isinstance(part, int) else _spelling(part) for part in read_key(key))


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
        key = _spelling(typed)
        if key in table:
            raise InputError(f"{key} is given twice, once as {typed}. Keep one.")
        table[key] = _normalise(item)
    return table
