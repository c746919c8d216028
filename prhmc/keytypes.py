"""The kinds of value in a run file, and what all its tables have in common."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo


def show(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def not_a_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Real = Annotated[float, BeforeValidator(not_a_boolean)]
Whole = Annotated[int, BeforeValidator(not_a_boolean)]
Count = Annotated[Whole, Field(ge=0, le=10**9)]
Tolerance = Annotated[Real, Field(ge=1e-16, lt=1)]
Positive = Annotated[Whole, Field(ge=1)]
Level = Annotated[Whole, Field(ge=0, le=7)]
Mass = Annotated[Real, Field(gt=0, le=1e3)]
AnyCase = BeforeValidator(lower_case)
OneOrMany = BeforeValidator(_one_or_many)


# Physics says which ensemble a chain samples, and the algorithm how. Book-keeping is the rest:
# where the chain starts, how long it is, and what is measured and kept.
Role = Literal["physics", "algorithm", "book-keeping"]
# The parts of the algorithm that another key's choice may depend on.
Part = Literal["splitting", "accuracy", "nesting", "step", "solver"]


@dataclass(frozen=True)
class Traits:
    """What a key says of itself, beyond its type, its default and its meaning."""

    role: Role = "physics"  # the safe side, as physics may never change in a chain
    since: int = 1  # the first version of the stored formats that knows it
    values_since: Mapping[str, int] = field(default_factory=dict)  # and any later values
    tuned: bool = False  # whether the warm-up chooses it, if it is left out
    affects: tuple[Part, ...] = ()
    made_for: tuple[Part, ...] = ()  # A choice is void once the user changes one of these.
    harmless: bool = False  # whether even an inexact chain's ensemble does not depend on it
    example: Any = None  # for the template, in place of the default
    suggested: Any = None  # The template sets this. Other keys of the algorithm it leaves open.


def key(default: Any, meaning: str, *, role: Role, since: int = 1, **limits: Any) -> Any:
    """A key of a table, with `...` as its default if it is required.

    `limits` are pydantic's, such as `ge=0`, and any further `Traits`.
    """
    traits = {name: limits.pop(name) for name in Traits.__dataclass_fields__ if name in limits}
    extra = {"role": role, "since": since, **traits}
    return Field(default, description=meaning, json_schema_extra=extra, **limits)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def unusual(self, *keys: str) -> list[str]:
        """Those of these keys that differ from their defaults."""
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]

    def _needs(self, met: bool, condition: str, *keys: str) -> Self:
        """Refuse values of these keys that would be ignored."""
        for key in () if met else self.unusual(*keys):
            raise ValueError(f"{key} = {show(getattr(self, key))} needs {condition}")
        return self


@dataclass(frozen=True)
class KeyInfo:
    """One field of a table: a key, a table within it, or a tuple of such tables."""

    field: FieldInfo
    traits: Traits
    table: type[Table] | None
    repeated: bool  # Such tables are written in double brackets.

    @property
    def inner(self) -> "Mapping[str, KeyInfo]":
        return keys_of(self.table) if self.table else {}


@cache
def keys_of(table: type[Table]) -> Mapping[str, KeyInfo]:
    return {name: _info(each) for name, each in table.model_fields.items()}


def _info(each: FieldInfo) -> KeyInfo:
    extra: Any = each.json_schema_extra or {}
    many = get_origin(each.annotation) is tuple
    kind = get_args(each.annotation)[0] if many else each.annotation
    table = kind if isinstance(kind, type) and issubclass(kind, Table) else None
    return KeyInfo(each, Traits(**extra), table, many and table is not None)
