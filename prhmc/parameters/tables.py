"""The other tables of the run file, with the limits and the defaults of their keys."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    create_model,
    model_validator,
)

from prhmc.errors import InputError
from prhmc.keytypes import (
    AnyCase,
    Count,
    OneOrMany,
    Positive,
    Real,
    Table,
    Tolerance,
    Whole,
    lower_case,
    not_a_boolean,
)
from prhmc.paths.quarks import QUARK_ACTIONS, Staggered
from prhmc.variants import choose_variant


def _start(value: Any) -> Any:
    if lower_case(value) == "":
        raise ValueError('must be "cold", "hot" or the path of a gauge file')
    return lower_case(value) if lower_case(value) in ("cold", "hot") else value


def _four_even_extents(size: tuple[int, ...]) -> tuple[int, ...]:
    if len(size) != 4:
        raise ValueError("must have four extents: x, y, z, t")
    if any(extent % 2 or not 2 <= extent <= 4096 for extent in size):
        raise ValueError("must have even extents from 2 to 4096, for the even and odd sites")
    return size


def _thermalization(value: Any) -> int | str:
    if lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return TypeAdapter[int](Count).validate_python(value)
    raise ValueError('must be "auto", or a whole number from 0 to 1000000000')


class LatticeTable(Table):
    size: Annotated[tuple[Whole, ...], AfterValidator(_four_even_extents)]


_PLAQUETTE_WEIGHTS = {"symanzik": 5 / 3, "iwasaki": 3.648, "dbw2": 12.2552}  # β over 6/g²


class GaugeTable(Table):
    action: Annotated[Literal["wilson", "symanzik", "iwasaki", "dbw2"], AnyCase] = "wilson"
    beta: Real = Field(ge=0, le=1e6)
    u0: Real = Field(default=1.0, ge=0.5, le=1)
    coefficients: Annotated[Literal["one-loop", "tree"], AnyCase] = "one-loop"

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        return self._needs(self.action == "symanzik", 'action = "symanzik"', "u0", "coefficients")

    def cautions(self) -> list[str]:
        """What is allowed here, but seldom wanted."""
        factor = _PLAQUETTE_WEIGHTS.get(self.action)
        # Published ensembles of these actions have 6/g² below 5, and the plaquette's weight above.
        if not (factor and 0 < self.beta < 5):
            return []
        return [
            f'gauge.beta = {self.beta:g} is small for action = "{self.action}". Here beta is the '
            f"weight of the plaquette. If your value is 6/g^2, multiply it by {factor:.6g} to get "
            f"beta = {factor * self.beta:.6g}."
        ]


def _keys_of(action: Callable[..., Staggered]) -> dict[str, Any]:
    """The type and the default of each of its parameters."""
    return {
        name: (Annotated[key.annotation, BeforeValidator(not_a_boolean)], key.default)
        for name, key in inspect.signature(action).parameters.items()
    }


ACTION_KEYS = {name: _keys_of(action) for name, action in QUARK_ACTIONS.items()}
_ACTIONS: Any = Literal[tuple(QUARK_ACTIONS)]
_FermionsKeys: Any = create_model(
    "FermionsKeys",
    __base__=Table,
    action=(Annotated[_ACTIONS, AnyCase], "one-link"),
    **{name: key for keys in ACTION_KEYS.values() for name, key in keys.items()},
)


class FermionsTable(_FermionsKeys):
    """It also has the key `action`, and the parameters of the functions in `paths/quarks.py`."""

    magnetic_flux: Whole = Field(default=0, ge=-(10**6), le=10**6)

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        for name, keys in ACTION_KEYS.items():
            others = (key for key in keys if key not in ACTION_KEYS[self.action])
            self._needs(False, f'action = "{name}"', *others)
        return self

    @property
    def staggered(self) -> Staggered:
        keys = {key: getattr(self, key) for key in ACTION_KEYS[self.action]}
        return QUARK_ACTIONS[self.action](**keys)


class MdTable(Table):
    integrator: Annotated[
        Literal["leapfrog", "omelyan", "omelyan4", "force-gradient", "r", "r0"], AnyCase
    ] = "omelyan"
    length: Real = Field(default=1.0, gt=0, le=1e3)
    steps: Whole | None = Field(default=None, ge=1, le=10**5)
    inner_steps: Annotated[tuple[Annotated[Positive, Field(le=10**3)], ...], OneOrMany] = ()
    gauge_steps: Whole = Field(default=2, ge=1, le=10**3)

    @property
    def noisy_force(self) -> bool:
        """Whether this is the R or the R₀ algorithm."""
        return self.integrator in ("r", "r0")


class AcceptTable(Table):
    method: Annotated[Literal["noisy", "metropolis", "none"], AnyCase] = "noisy"
    lambda_plus: Real = Field(default=0.85, ge=0, le=1)
    lambda_minus: Real = Field(default=0.0, ge=0, le=1)
    correction_rate: Real = Field(default=1.0, ge=0.01, le=1)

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


class SolverTable(Table):
    force_tolerance: Tolerance = 1e-7
    force_precision: Annotated[Literal["auto", "mixed", "single", "double"], AnyCase] = "auto"
    action_tolerance: Tolerance = 1e-11
    max_iterations: Whole = Field(default=10000, ge=1, le=10**9)


class RunTable(Table):
    start: Annotated[str, BeforeValidator(_start)] = "cold"
    seed: Whole = Field(default=1, ge=0, lt=2**64)
    thermalization: Annotated[int | str, BeforeValidator(_thermalization)] = 20
    max_thermalization: Annotated[Count, Field(ge=60)] = 1000
    tune: bool = True
    trajectories: Count = 200
    checkpoint_every: Count = 10
    keep_checkpoints: Count = 0
    keep_every: Count = 0
    export_every: Count = 0
    export_format: Annotated[Literal["hdf5", "nersc", "ildg", "milc"], AnyCase] = "ildg"
    export_rows: Whole | None = None
    export_precision: Annotated[Literal["single", "double"], AnyCase] | None = None

    @model_validator(mode="after")
    def _can_be_exported(self) -> Self:
        try:
            choose_variant(self.export_format, self.export_rows, self.export_precision)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self

    @property
    def warm_up(self) -> int:
        """The last trajectory of the thermalisation. With "auto" it may end sooner."""
        fixed = isinstance(self.thermalization, int)
        return int(self.thermalization) if fixed else self.max_thermalization

    @property
    def last_trajectory(self) -> int:
        return self.warm_up + self.trajectories
