"""Saying what is wrong with a run file's keys, and where."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from prhmc.io.runfile.layout import Section, heading, sections
from prhmc.keytypes import KeyInfo, keys_of
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Place, info_at, name_of


def describe_mistake(error: ValidationError, text: str) -> str:
    """The first one. `text` is the file, if the values came from there."""
    # A misspelt key is the cause of the missing one, so it comes first.
    first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    return _line_of(first, text) + _explain(first)


def _line_of(error: ErrorDetails, text: str) -> str:
    """The line that sets the key at fault, if there is no doubt which it is."""
    keys = [part for part in error["loc"] if isinstance(part, str)]
    if len(keys) < 2 or error["type"] == "missing":
        return ""
    pattern = re.compile(rf"[^#]*\b{re.escape(keys[-1])}\s*=", re.IGNORECASE)
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if pattern.match(line)}
    if len(lines) > 1:
        lines = {n: line for n, line in lines.items() if str(error["input"]) in line}
    return f"line {next(iter(lines))}: " if len(lines) == 1 else ""


def _explain(error: ErrorDetails) -> str:
    place, kind = error["loc"], error["type"]
    name, info = name_of(place), info_at(place)
    if kind == "extra_forbidden":
        return f"{name} is not a known key. {_suggest(place)}"
    if kind == "missing":
        inner = info.inner.items() if info else ()
        needed = next((f".{key}" for key, each in inner if each.field.is_required()), "")
        return f"{name}{needed} is required."
    if info and info.repeated and kind in ("tuple_type", "model_type"):
        return f"{name} needs tables with double brackets: {heading(place)} above the keys of each."
    if kind == "model_type":
        return f"{name} must be a table, written {heading(place)} above its keys."
    reason = re.sub("^Input should", "must", error["msg"].removeprefix("Value error, "))
    if kind == "tuple_type":
        reason = "must be a list in square brackets"
    if isinstance(error["input"], dict):
        return f"{name}: {reason}." if name else f"{reason}."
    value = json.dumps(error["input"], default=str, ensure_ascii=False)[:100]
    return f"{name} = {value} {reason.split(', unable to parse')[0]}."


def _suggest(place: Place) -> str:
    """Name the nearest key in the same table, or the table that a misplaced key belongs in."""
    *path, key = (part for part in place if isinstance(part, str))
    outer = info_at(tuple(path))
    known: Mapping[str, KeyInfo] = outer.inner if outer else keys_of(Parameters)
    homes = [section for section in sections() if key in section.info.inner]
    # Quarks have a mass and levels, and factors have masses and a level.
    if homes and not any(key.rstrip("es") == other.rstrip("es") for other in known):
        if homes[0].info.inner[key].table:
            return f"Write it as {heading((*homes[0].place, key))}."
        return f"It belongs in {' or '.join(_nearest(homes, path))}."
    for other in difflib.get_close_matches(key, known, n=1, cutoff=0.5):
        return f"Did you mean {heading((*path, other)) if path and known[other].table else other}?"
    return f"The keys here are {', '.join(known)}."


def _nearest(homes: list[Section], path: list[str]) -> Iterator[str]:
    """The headings of those under the same outermost table, or else of the outermost."""
    near = [home for home in homes if home.place[:1] == tuple(path[:1])] or homes
    depth = min(len(home.place) for home in near)
    return (heading(home.place) for home in near if len(home.place) == depth)
