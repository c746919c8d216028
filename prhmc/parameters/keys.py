"""Parameters as values under full names, such as `md.steps` or `quarks[0].mass`."""

import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

from prhmc.keytypes import show
from prhmc.parameters.schema import REPEATED, Parameters

Keys: TypeAlias = dict[str, Any]  # The name `factors` stands for all those tables together.


def flat(parameters: Parameters, only_given: bool = False) -> Keys:
    """Every value, or only those that were set."""
    tables = parameters.model_dump(mode="json", exclude_unset=only_given, exclude_none=only_given)
    for name in REPEATED:
        tables |= {f"{name}[{k}]": table for k, table in enumerate(tables.pop(name, []))}
    return {f"{name}.{key}": v for name, table in tables.items() for key, v in table.items()}


def given(parameters: Parameters) -> set[str]:
    """The keys that were set, even if only to their defaults."""
    return {*flat(parameters, only_given=True), *["factors"] * bool(parameters.factors)}


def filled(parameters: Parameters, values: Mapping[str, Any]) -> Parameters:
    """A copy with these values for the keys that it leaves out, which then count as given.

    Raises `ValueError` if the result contradicts itself.
    """
    tables, taken = parameters.model_dump(exclude_unset=True), given(parameters)
    for name, value in values.items():
        if name not in taken:
            table, key = _place(tables, name)
            table[key] = value
    return Parameters.model_validate(tables)


def without(parameters: Parameters, names: Collection[str]) -> Parameters:
    """A copy that leaves out these keys."""
    tables = parameters.model_dump(exclude_unset=True)
    for name in names:
        table, key = _place(tables, name)
        table.pop(key, None)
    return Parameters.model_validate(tables)


def changes(old: Parameters, new: Parameters) -> dict[str, str]:
    """For each setting whose value differs, a line such as `md.steps: 10 → 12`."""
    before, after = flat(old), flat(new)
    return {
        key: f"{key}: {show(before.get(key))} → {show(after.get(key))}"
        for key in before | after
        # The start is history by now, and how long the run goes on is no setting.
        if before.get(key) != after.get(key) and key not in ("run.start", "run.trajectories")
    }


def _place(tables: dict[str, Any], name: str) -> tuple[dict[str, Any], str]:
    *path, key = re.findall(r"\w+", name)
    table: Any = tables
    for part in path:
        table = table[int(part)] if part.isdecimal() else table.setdefault(part, {})
    return table, key
