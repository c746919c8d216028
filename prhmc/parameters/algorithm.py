"""The tables [md] and [accept]."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from prhmc.keytypes import AnyCase, OneOrMany, Positive, Real, Table, Whole, key, lower_case

_key = partial(key, role="algorithm")
_LENGTH = TypeAdapter[float](Annotated[Real, Field(gt=0, le=1e3)])


def _length(value: Any) -> float | str:
    if lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return _LENGTH.validate_python(value)
    raise ValueError('must be "auto", or a number above 0 and at most 1000')


class MdTable(Table):
    integrator: Annotated[
        Literal[
            "leapfrog", "processed-leapfrog", "omelyan", "omelyan4", "force-gradient", "r", "r0"
        ],
        AnyCase,
    ] = _key(
        "omelyan",
        '`"r"` and `"r0"` are inexact, and need `accept.method = "none"`',
        values_since={"processed-leapfrog": 4},
        tuned=True,
        affects=("step",),
    )
    length: Annotated[float | str, BeforeValidator(_length)] = _key(
        1.0,
        "The length of a trajectory in MILC's unit of time, or `\"auto\"` for the warm-up's choice",
        values_since={"auto": 4},
        affects=("step",),
        suggested=1.0,
    )
    steps: Whole | None = _key(
        None,
        "The steps of a trajectory",
        tuned=True,
        made_for=("splitting", "nesting", "step"),
        example=10,
        ge=1,
        le=10**5,
    )
    inner_steps: Annotated[tuple[Annotated[Positive, Field(le=10**3)], ...], OneOrMany] = _key(
        (),
        "The steps of levels 1, 2, ... in each drift of the level above, by default 1 each",
        tuned=True,
        affects=("nesting",),
        made_for=("splitting", "nesting"),
    )
    gauge_steps: Whole = _key(
        2, "The gauge force's steps in each drift of the finest level", tuned=True, ge=1, le=10**3
    )

    @model_validator(mode="after")
    def _has_a_step_size(self) -> Self:
        if self.steps and self.length == "auto":
            raise ValueError(
                f'steps = {self.steps} cannot go with length = "auto", because the steps must suit '
                "the length. Leave steps out, or give a length, such as that in a run's tuned.toml"
            )
        return self

    @property
    def time(self) -> float:
        """The length. If the run file says "auto", `prhmc.tuning` must have filled it in."""
        assert not isinstance(self.length, str)
        return self.length

    @property
    def noisy_force(self) -> bool:
        """Whether this is the R or the R₀ algorithm."""
        return self.integrator in ("r", "r0")


_noisy = partial(_key, harmless=True, affects=("accuracy",), made_for=("accuracy",), le=1)


class AcceptTable(Table):
    method: Annotated[Literal["noisy", "metropolis", "none"], AnyCase] = _key(
        "noisy", '`"none"` is inexact', affects=("accuracy",), suggested="noisy"
    )
    lambda_plus: Real = _noisy(
        0.85,
        "The noisy rule accepts a perfect trajectory with the chance `lambda_plus + lambda_minus`",
        tuned=True,
        example=0.98,
        ge=0,
    )
    lambda_minus: Real = _noisy(0.0, "Their sum is at most 1", ge=0)
    correction_rate: Real = _noisy(
        1.0,
        "The share of the trajectories in which that rule samples its correction",
        tuned=True,
        example=0.25,
        ge=0.01,
    )

    @property
    def room(self) -> float:
        """How far the noisy correction may stray from 1, at δH = 0, without a violation."""
        spare = 1 - self.lambda_plus - self.lambda_minus
        return min(1.0, spare / max(self.lambda_plus, self.lambda_minus))

    @model_validator(mode="after")
    def _is_a_probability(self) -> Self:
        total = self.lambda_plus + self.lambda_minus
        if not 0 < total <= 1:
            raise ValueError(
                f"lambda_plus + lambda_minus = {self.lambda_plus:g} + {self.lambda_minus:g} must "
                "be above 0 and at most 1: it is the chance to accept a perfect trajectory"
            )
        return self
