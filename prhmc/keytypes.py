"""The kinds of value in a run file, and what all its tables have in common."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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


# Physics says which ensemble a chain samples, the algorithm how, and book-keeping what is kept.
Role = Literal["physics", "algorithm", "book-keeping"]


def key(default: Any, meaning: str, *, role: Role, since: int = 1, **limits: Any) -> Any:
    """A key of a table. `since` is the first version of the stored formats that knows it."""
    return Field(
        default, description=meaning, json_schema_extra={"role": role, "since": since}, **limits
    )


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
