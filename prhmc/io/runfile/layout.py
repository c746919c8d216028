"""The tables of a run file, and what the template and the manual say about their keys."""

import json
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from prhmc.keytypes import KeyInfo, keys_of
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Place, info_at

_ENDLESS = 10**9  # A limit from here on is not worth a word.


class Section(NamedTuple):
    place: Place
    info: KeyInfo

    @property
    def keys(self) -> dict[str, KeyInfo]:
        return {name: info for name, info in self.info.inner.items() if not info.table}


def sections(outer: Section | None = None) -> Iterator[Section]:
    """Every kind of table, each before those within it."""
    place, known = (outer.place, outer.info.inner) if outer else ((), keys_of(Parameters))
    for name, info in known.items():
        if info.table:
            yield (section := Section((*place, name), info))
            yield from sections(section)


def main_sections() -> Iterator[Section]:
    """Without tables such as [[measure.flow]], which only repeat keys such as `flow_time`."""
    for section in sections():
        *path, name = section.place
        outer = info_at(tuple(path))
        if not (outer and any(key.startswith(f"{name}_") for key in outer.inner)):
            yield section


def heading(place: Place) -> str:
    name, info = ".".join(part for part in place if isinstance(part, str)), info_at(place)
    return f"[[{name}]]" if info and info.repeated else f"[{name}]"


def as_toml(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(r"e-0(?=\d$)", "e-", text) if isinstance(value, float) else text


def choices(info: KeyInfo) -> list[str]:
    """The words that the key may have as its value, in quotes."""
    literals = (part for part in _parts(info.field) if get_origin(part) is Literal)
    return [as_toml(word) for literal in literals for word in get_args(literal)]


def limits(info: KeyInfo) -> str:
    """Such as "from 0 to 1". Those of a list hold for each of its numbers."""
    found = {
        name: _number(getattr(part, name))
        for part in _parts(info.field)
        for name in ("ge", "gt", "le", "lt")
        if getattr(part, name, _ENDLESS) < _ENDLESS
    }
    if found == {"ge": "0"}:  # any count
        return ""
    if {"ge", "le"} <= found.keys():
        return f"from {found['ge']} to {found['le']}"
    words = {"ge": "at least", "gt": "above", "le": "up to", "lt": "below"}
    return ", ".join(f"{word} {found[name]}" for name, word in words.items() if name in found)


def _parts(kind: Any) -> Iterator[Any]:
    """All the types and constraints within an annotation, with the innermost first."""
    if isinstance(kind, FieldInfo):
        inner = [kind.annotation, *kind.metadata]
    else:
        inner = list(get_args(kind))
    for part in inner:
        yield from _parts(part)
    if get_origin(kind) is not Annotated:
        yield kind


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.5g}")
