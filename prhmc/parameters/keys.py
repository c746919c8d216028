"""Parameters as values under full names, such as `md.steps` or `quarks[0].mass`."""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any, TypeAlias

from prhmc.keytypes import KeyInfo, Table, Traits, keys_of, show
from prhmc.parameters.schema import Parameters

Keys: TypeAlias = dict[str, Any]  # The name `factors` stands for all those tables together.
Place: TypeAlias = tuple[str | int, ...]  # ("quarks", 0, "mass")


def name_of(place: Place) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)[1:]


def place_of(name: str) -> Place:
    return tuple(int(part) if part.isdecimal() else part for part in re.findall(r"\w+", name))


def info_at(place: Place) -> KeyInfo | None:
    """What is known of a key or a table, if there is such a thing."""
    info, known = None, keys_of(Parameters)
    for part in place:
        if isinstance(part, str):
            if not (info := known.get(part)):
                return None
            known = info.inner
    return info


@cache
def traits(name: str) -> Traits:
    if not (info := info_at(place_of(name))):
        raise KeyError(name)
    return info.traits


def entries(tables: Mapping[str, Any], place: Place = ()) -> Iterator[tuple[Place, KeyInfo, Any]]:
    """Each key and table of dumped parameters with its value. A table precedes its contents."""
    for name, value in tables.items():
        if info := info_at(here := (*place, name)):
            yield here, info, value
            if info.repeated:
                for number, table in enumerate(value):
                    yield from entries(table, (*here, number))
            elif info.table:
                yield from entries(value, here)


def flat(parameters: Table, only_given: bool = False) -> Keys:
    """Every value, or only those that were set."""
    tables = parameters.model_dump(mode="json", exclude_unset=only_given, exclude_none=only_given)
    found = {place: value for place, info, value in entries(tables) if not info.table}
    # The folders of a scan are named in this order, in which repeated tables come last.
    return {name_of(place): found[place] for place in sorted(found, key=len)}


def given(parameters: Parameters) -> set[str]:
    """The keys that were set, even if only to their defaults. An automatic length is left open."""
    keys = {*flat(parameters, only_given=True), *["factors"] * bool(parameters.factors)}
    return keys - {"md.length"} if parameters.md.length == "auto" else keys


def filled(parameters: Parameters, values: Mapping[str, Any]) -> Parameters:
    """A copy with these values for the keys that it leaves out, which then count as given.

    Raises `ValueError` if the result contradicts itself.
    """
    tables, taken = parameters.model_dump(exclude_unset=True), given(parameters)
    for name in sorted(values, key=lambda name: "." in name):  # Whole tables precede their keys.
        if name not in taken:
            table, key = table_with(tables, name)
            table[key] = values[name]
    return Parameters.model_validate(tables)


def without(parameters: Parameters, names: Collection[str]) -> Parameters:
    """A copy that leaves out these keys."""
    tables = parameters.model_dump(exclude_unset=True)
    for name in names:
        table, key = table_with(tables, name)
        table.pop(key, None)
    return Parameters.model_validate(tables)


def changes(old: Table, new: Table) -> dict[str, str]:
    """For each setting whose value differs, a line such as `md.steps: 10 → 12`."""
    before, after = flat(old), flat(new)
    return {
        key: f"{key}: {show(before.get(key))} → {show(after.get(key))}"
        for key in before | after
        # The start is history by now, and how long the run goes on is no setting.
        if before.get(key) != after.get(key) and key not in ("run.start", "run.trajectories")
    }


def table_with(tables: dict[str, Any], name: str) -> tuple[dict[str, Any], str]:
    """The table of dumped parameters in which a key belongs, and its own name there."""
    *path, key = place_of(name)
    table: Any = tables
    for part in path:
        table = table[part] if isinstance(part, int) else table.setdefault(part, {})
    return table, str(key)
