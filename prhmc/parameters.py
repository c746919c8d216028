"""The parameters of a run: the tables and keys of the run file, with their limits and defaults."""

import inspect
import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    create_model,
    model_validator,
)

from prhmc.factorization import Quark, lightest_quarks
from prhmc.paths.quarks import QUARK_ACTIONS, Staggered


def _not_a_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _start(value: Any) -> Any:
    if _lower_case(value) == "":
        raise ValueError('must be "cold", "hot" or the path of a gauge file')
    return _lower_case(value) if _lower_case(value) in ("cold", "hot") else value


def _four_even_extents(size: tuple[int, ...]) -> tuple[int, ...]:
    if len(size) != 4:
        raise ValueError("must have four extents: x, y, z, t")
    if any(extent % 2 or not 2 <= extent <= 4096 for extent in size):
        raise ValueError("must have even extents from 2 to 4096, for the even and odd sites")
    return size


def _interval(bounds: tuple[float, ...]) -> tuple[float, ...]:
    if len(bounds) != 2 or not 0 < bounds[0] < bounds[1]:
        raise ValueError("must be [lower, upper] with 0 < lower < upper")
    return bounds


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Real = Annotated[float, BeforeValidator(_not_a_boolean)]
Whole = Annotated[int, BeforeValidator(_not_a_boolean)]
Count = Annotated[Whole, Field(ge=0, le=10**9)]
Tolerance = Annotated[Real, Field(ge=1e-16, lt=1)]
Positive = Annotated[Whole, Field(ge=1)]
Level = Annotated[Whole, Field(ge=0, le=7)]
Mass = Annotated[Real, Field(gt=0, le=1e3)]
AnyCase = BeforeValidator(_lower_case)

REPEATED = "quarks", "factors"  # the tables that are written in double brackets
_REPLACED_BY_FACTORS = "preconditioning", "pseudofermions", "force", "degree", "levels"


def _degree(value: Any) -> int | tuple[int, ...]:
    kind = tuple[Positive, ...] if isinstance(value, list | tuple) else Positive
    try:
        return TypeAdapter[Any](kind).validate_python(value)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _naik(value: Any) -> float | str:
    if _lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return TypeAdapter[float](Annotated[Real, Field(ge=-1, le=1)]).validate_python(value)
    raise ValueError('must be "auto", or a number from -1 to 1')


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def given(self, *keys: str) -> list[str]:
        """Those of these keys that differ from their defaults."""
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]

    def _needs(self, met: bool, condition: str, *keys: str) -> Self:
        """Refuse values of these keys that would be ignored."""
        for key in () if met else self.given(*keys):
            raise ValueError(f"{key} = {_show(getattr(self, key))} needs {condition}")
        return self


class LatticeTable(Table):
    size: Annotated[tuple[Whole, ...], AfterValidator(_four_even_extents)]


class GaugeTable(Table):
    action: Annotated[Literal["wilson", "symanzik"], AnyCase] = "wilson"
    beta: Real = Field(ge=0, le=1e6)
    u0: Real = Field(default=1.0, ge=0.5, le=1)
    coefficients: Annotated[Literal["one-loop", "tree"], AnyCase] = "one-loop"

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        return self._needs(self.action == "symanzik", 'action = "symanzik"', "u0", "coefficients")


def _keys_of(action: Callable[..., Staggered]) -> dict[str, Any]:
    """The type and the default of each of its parameters."""
    return {
        name: (Annotated[key.annotation, BeforeValidator(_not_a_boolean)], key.default)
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
    """Its keys are `action` and the parameters of the functions in `paths/quarks.py`."""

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


class FactorTable(Table):
    """Π det (K + m²)^(flavors/4), over its masses m."""

    masses: Annotated[tuple[Mass, ...], BeforeValidator(_one_or_many)] = Field(max_length=8)
    flavors: Annotated[
        tuple[Annotated[Whole, Field(ge=-256, le=256)], ...], BeforeValidator(_one_or_many)
    ]
    pseudofermions: Whole = Field(default=1, ge=1, le=64)
    degree: Positive | None = None
    level: Level = 0

    @property
    def terms(self) -> dict[float, int]:
        """The flavours at each mass, from the lightest on."""
        return dict(sorted(zip(self.masses, self.flavors, strict=True)))

    @property
    def running_flavors(self) -> list[int]:
        return list(itertools.accumulate(self.terms.values()))

    @property
    def fields(self) -> int:
        """The number of pseudofermions. Beyond four flavours each, the poles turn complex.

        If several masses total exactly four, a zero runs off to infinity and spoils the heatbath.
        """
        fewest = math.ceil(max(self.running_flavors) / 4)
        if len(self.masses) > 1:
            fewest = max(fewest, sum(self.flavors) // 4 + 1)
        return max(self.pseudofermions, fewest)

    @model_validator(mode="after")
    def _has_real_poles(self) -> Self:
        if not 0 < len(self.masses) == len(self.flavors) or 0 in self.flavors:
            raise ValueError(
                f"masses = {list(self.masses)} and flavors = {list(self.flavors)} must list at "
                "least one mass, and for each a number of flavors other than 0"
            )
        if len(self.terms) < len(self.masses):
            raise ValueError(
                f"masses = {list(self.masses)} has a mass twice. Give it once, with all its flavors"
            )
        for mass, total in zip(self.terms, self.running_flavors, strict=True):
            if total < 0:
                raise ValueError(
                    f"the flavors up to mass {mass} add up to {total}, but must not fall below 0, "
                    "or the approximations may have complex poles and zeros. Put negative flavors "
                    "at masses above the positive ones that they cancel"
                )
        return self


class QuarkTable(Table):
    mass: Mass
    flavors: Whole = Field(ge=1, le=256)
    naik_epsilon: Annotated[float | str, BeforeValidator(_naik)] = 0.0
    pseudofermions: Whole = Field(default=1, ge=1, le=64)
    force: Annotated[Literal["rational", "polynomial"], AnyCase] = "rational"
    approximation: Annotated[Literal["minimax", "chebyshev", "least-squares"], AnyCase] = "minimax"
    degree: Annotated[int | tuple[int, ...], BeforeValidator(_degree)] | None = None
    spectrum: Annotated[tuple[Real, ...], AfterValidator(_interval)] | None = None
    preconditioning: Annotated[tuple[Mass, ...], BeforeValidator(_one_or_many)] = Field(
        default=(), max_length=8
    )
    levels: Annotated[tuple[Level, ...], BeforeValidator(_one_or_many)] = (0,)

    @property
    def naik(self) -> float:
        """ε, where "auto" is the series that gives a free heavy quark the speed of light 1."""
        if not isinstance(self.naik_epsilon, str):
            return self.naik_epsilon
        series = -27 / 40, 327 / 1120, -15607 / 268800, -73697 / 3942400
        return sum(c * self.mass ** (2 * n) for n, c in enumerate(series, 1))

    @property
    def masses(self) -> tuple[float, ...]:
        """The lighter mass of each factor of the determinant."""
        return self.mass, *self.preconditioning

    @property
    def degrees(self) -> tuple[int | None, ...]:
        """The degree of each factor."""
        return self.degree if isinstance(self.degree, tuple) else (self.degree,) * len(self.masses)

    @property
    def factor_levels(self) -> tuple[int, ...]:
        """The time scale of each factor."""
        return self.levels * len(self.masses) if len(self.levels) == 1 else self.levels

    @property
    def factors(self) -> tuple[FactorTable, ...]:
        """The factors that this table's own keys ask for."""
        ratios = [(pair, (self.flavors, -self.flavors)) for pair in itertools.pairwise(self.masses)]
        products = [*ratios, (self.masses[-1:], (self.flavors,))]
        return tuple(
            FactorTable(masses=m, flavors=f, pseudofermions=self.fields, degree=degree, level=level)
            for (m, f), degree, level in zip(
                products, self.degrees, self.factor_levels, strict=True
            )
        )

    @property
    def fields(self) -> int:
        """The number of pseudofermions. Beyond α = 1 the best approximations have complex poles."""
        return max(self.pseudofermions, math.ceil(self.flavors / 4))

    @property
    def alpha(self) -> Fraction:
        """The power of det M that each of them stands for."""
        return Fraction(self.flavors, 4 * self.fields)

    @model_validator(mode="after")
    def _has_a_method(self) -> Self:
        if self.force == "rational" and self.approximation != "minimax":
            raise ValueError(f'approximation = "{self.approximation}" needs force = "polynomial"')
        if self.naik_epsilon == "auto" and self.mass > 1.3:
            raise ValueError('the series for naik_epsilon = "auto" fails above a mass of 1.3')
        if any(light >= heavy for light, heavy in itertools.pairwise(self.masses)):
            raise ValueError(
                f"preconditioning = {list(self.preconditioning)} must list rising masses above "
                f"mass = {self.mass:g}"
            )
        for key, values in ("degree", self.degrees), ("levels", self.factor_levels):
            if len(values) != len(self.masses):
                raise ValueError(
                    f"{key} = {list(values)} must be one number, or list one for each of the "
                    f"{len(self.masses)} factor(s) that preconditioning makes"
                )
        return self


class MdTable(Table):
    integrator: Annotated[
        Literal["leapfrog", "omelyan", "omelyan4", "force-gradient", "r", "r0"], AnyCase
    ] = "omelyan"
    length: Real = Field(default=1.0, gt=0, le=1e3)
    steps: Whole | None = Field(default=None, ge=1, le=10**5)
    inner_steps: Annotated[
        tuple[Annotated[Positive, Field(le=10**3)], ...], BeforeValidator(_one_or_many)
    ] = ()
    gauge_steps: Whole = Field(default=2, ge=1, le=10**3)

    @property
    def noisy_force(self) -> bool:
        """Whether this is the R or the R₀ algorithm."""
        return self.integrator in ("r", "r0")


class AcceptTable(Table):
    method: Annotated[Literal["noisy", "metropolis", "none"], AnyCase] = "noisy"
    lambda_plus: Real = Field(default=0.85, ge=0, le=1)
    lambda_minus: Real = Field(default=0.0, ge=0, le=1)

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


class MeasureTable(Table):
    plaquette_every: Count = 1
    polyakov_every: Count = 1
    condensate_every: Count = 1
    eigenvalues_every: Count = 10
    pion_every: Count = 0
    flow_every: Count = 0
    flow_time: Real = Field(default=1.0, ge=0, le=1e3)
    flow_step: Real = Field(default=0.02, ge=1e-4, le=0.1)
    condensate_sources: Whole = Field(default=4, ge=1, le=10**5)
    eigenvalue_tolerance: Real = Field(default=1e-4, ge=1e-10, lt=1)


class RunTable(Table):
    start: Annotated[str, BeforeValidator(_start)] = "cold"
    seed: Whole = Field(default=1, ge=0, lt=2**64)
    thermalization: Count = 20
    trajectories: Count = 200
    checkpoint_every: Count = 10
    keep_checkpoints: Count = 0
    keep_every: Count = 0
    export_every: Count = 0
    export_format: Annotated[Literal["hdf5", "nersc", "ildg", "milc"], AnyCase] = "ildg"

    @property
    def last_trajectory(self) -> int:
        return self.thermalization + self.trajectories


class Parameters(Table):
    lattice: LatticeTable
    gauge: GaugeTable
    fermions: FermionsTable = FermionsTable()
    quarks: tuple[QuarkTable, ...] = Field(default=(), max_length=64)
    factors: tuple[FactorTable, ...] = Field(default=(), max_length=64)
    md: MdTable = MdTable()
    accept: AcceptTable = AcceptTable()
    solver: SolverTable = SolverTable()
    measure: MeasureTable = MeasureTable()
    run: RunTable = RunTable()

    @model_validator(mode="after")
    def _can_be_corrected(self) -> Self:
        if self.md.noisy_force and self.accept.method != "none":
            raise ValueError(
                f'md.integrator = "{self.md.integrator}" is inexact and has no acceptance step, '
                'so it needs accept.method = "none"'
            )
        if not self.fermions.staggered.with_naik and any(quark.naik for quark in self.quarks):
            names = (f'"{name}"' for name, action in QUARK_ACTIONS.items() if action().with_naik)
            raise ValueError(f"naik_epsilon needs fermions.action = {' or '.join(names)}")
        if self.md.noisy_force and any(q.preconditioning or any(q.levels) for q in self.quarks):
            raise ValueError(
                f'md.integrator = "{self.md.integrator}" has one time scale and no pseudofermion '
                "action, so it can use neither preconditioning nor levels"
            )
        if self.md.inner_steps and len(self.md.inner_steps) != self.deepest_level:
            raise ValueError(
                f"md.inner_steps = {list(self.md.inner_steps)} must have one entry for each level "
                f"below 0, and the levels go down to {self.deepest_level}"
            )
        if self.accept.method != "none" and self.solver.action_tolerance > 1e-5:
            raise ValueError(
                f"solver.action_tolerance = {self.solver.action_tolerance:g} is too loose for an "
                "exact chain, and must be at most 1e-5. The force_tolerance may be looser"
            )
        return self

    @model_validator(mode="after")
    def _factors_are_the_determinant(self) -> Self:
        if self.factors and self.md.noisy_force:
            raise ValueError(
                f'md.integrator = "{self.md.integrator}" has no pseudofermion action, so it cannot '
                "use [[factors]]. Remove them, or choose another integrator"
            )
        owners = self.factor_owners
        for index, quark in enumerate(self.quarks):
            for key in quark.given(*_REPLACED_BY_FACTORS) if self.is_factored(index) else ():
                raise ValueError(
                    f"quarks[{index}].{key} would be ignored, because [[factors]] name that quark. "
                    "Remove it: each factor is rational, with its own pseudofermions, degree and "
                    "level"
                )
            if quark.spectrum and self.is_factored(index) and index not in owners:
                owner = next(
                    k for k, f in zip(owners, self.factors, strict=True) if quark.mass in f.masses
                )
                raise ValueError(
                    f"quarks[{index}].spectrum would be ignored, because its [[factors]] take "
                    f"their range from their lightest quark. Give it in quarks[{owner}] alone"
                )
        return self

    @property
    def factor_owners(self) -> list[int]:
        """For each of [[factors]], the quark that it is kept with: the lightest of its family."""
        quarks = [Quark(quark.mass, quark.flavors, quark.naik) for quark in self.quarks]
        return lightest_quarks(quarks, [factor.terms for factor in self.factors])

    def is_factored(self, index: int) -> bool:
        """Whether [[factors]] name this quark, and so replace its own pseudofermions."""
        return any(self.quarks[index].mass in factor.masses for factor in self.factors)

    def factors_of(self, index: int) -> tuple[FactorTable, ...]:
        """The factors that are kept with a quark. It has none if a lighter quark's include it."""
        if not self.is_factored(index):
            return self.quarks[index].factors
        return tuple(self.factors[number] for number in self.factor_numbers(index))

    def factor_numbers(self, index: int) -> list[int]:
        """Which of [[factors]] are kept with a quark."""
        return [number for number, owner in enumerate(self.factor_owners) if owner == index]

    @property
    def deepest_level(self) -> int:
        levels = [level for quark in self.quarks for level in quark.levels]
        return max([*levels, *(factor.level for factor in self.factors)], default=0)

    @property
    def level_steps(self) -> tuple[int, ...]:
        """The steps of each time scale in one drift of the scale above. The last is the gauge's."""
        return self.steps, *(self.md.inner_steps or (1,) * self.deepest_level), self.md.gauge_steps

    @property
    def force_precision(self) -> str:
        """solver.force_precision, or else mixed if rounded links meet the tolerance."""
        if self.solver.force_precision != "auto":
            return self.solver.force_precision
        return "mixed" if self.solver.force_tolerance >= 1e-7 else "double"

    @property
    def steps(self) -> int:
        """md.steps, or else a cautious guess at what keeps δH well below 1."""
        if self.md.steps:
            return self.md.steps
        # The integrator turns unstable at δτ ≈ 1.2/√stiffness, and δH² grows as V δτ⁴. The
        # powers of the mass and the factors come from 4⁴ at β = 4.5, a hard case.
        stiffness = sum(
            q.flavors / 4 / max(q.mass, 1e-9) ** float(1 + q.alpha) for q in self.quarks
        )
        scheme = {"omelyan": 1, "omelyan4": 0.8, "force-gradient": 0.8}.get(self.md.integrator, 2)
        rate = max(10, 1.4 * math.sqrt(stiffness)) * scheme
        rate *= max(1, math.prod(self.lattice.size) / 8**4) ** 0.25
        return min(10**5, math.ceil(self.md.length * rate - 1e-9))

    # These make a copy with other values, which must be valid, for some keys.

    def with_run(self, **values: Any) -> Self:
        return self.model_copy(update={"run": self.run.model_copy(update=values)})

    def with_md(self, **values: Any) -> Self:
        return self.model_copy(update={"md": self.md.model_copy(update=values)})

    def with_accept(self, **values: Any) -> Self:
        return self.model_copy(update={"accept": self.accept.model_copy(update=values)})

    def with_quarks(self, **values: Any) -> Self:
        return self.with_each_quark([values] * len(self.quarks))

    def with_each_quark(self, values: Sequence[Mapping[str, Any]]) -> Self:
        quarks = (q.model_copy(update=new) for q, new in zip(self.quarks, values, strict=True))
        return self.model_copy(update={"quarks": tuple(quarks)})

    def with_each_factor(self, values: Sequence[Mapping[str, Any]]) -> Self:
        factors = (f.model_copy(update=new) for f, new in zip(self.factors, values, strict=True))
        return self.model_copy(update={"factors": tuple(factors)})

    def without_factors(self) -> Self:
        return self.model_copy(update={"factors": ()})

    def without_measurements(self) -> Self:
        """A copy that measures only the plaquette."""
        idle = MeasureTable(polyakov_every=0, condensate_every=0, eigenvalues_every=0)
        return self.model_copy(update={"measure": idle})

    def flat(self) -> dict[str, Any]:
        """Every value under its full name, such as `md.steps` or `quarks[0].mass`."""
        tables = self.model_dump(mode="json")
        for name in REPEATED:
            tables |= {f"{name}[{k}]": table for k, table in enumerate(tables.pop(name))}
        return {f"{name}.{key}": v for name, table in tables.items() for key, v in table.items()}

    def changes_to(self, new: Self) -> dict[str, str]:
        """For each setting whose value differs, a line such as `md.steps: 10 → 12`."""
        before, after = self.flat(), new.flat()
        return {
            key: f"{key}: {_show(before.get(key))} → {_show(after.get(key))}"
            for key in before | after
            # The start is history by now, and how long the run goes on is no setting.
            if before.get(key) != after.get(key) and key not in ("run.start", "run.trajectories")
        }

    def describe(self) -> str:
        """The physics, in one line."""
        quarks = [f"{quark.flavors} flavor(s) of mass {quark.mass:g}" for quark in self.quarks]
        size = "x".join(map(str, self.lattice.size))
        gauge = "Symanzik " * (self.gauge.action == "symanzik") + f"beta = {self.gauge.beta:g}"
        kind = f"{self.fermions.action} " * (self.fermions.action != "one-link")
        return f"{size} lattice, {gauge}, {kind + ', '.join(quarks) if quarks else 'quenched'}"


def _show(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
