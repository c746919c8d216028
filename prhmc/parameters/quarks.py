"""The tables that say which determinant is simulated, and how pseudofermions divide it."""

import itertools
import math
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from prhmc.keytypes import (
    AnyCase,
    Level,
    Mass,
    OneOrMany,
    Positive,
    Real,
    Table,
    Whole,
    key,
    lower_case,
)
from prhmc.paths.quarks import Variant


class Species(NamedTuple):
    """The physics of a quark."""

    mass: float
    flavors: int
    variant: Variant


_DEGREE, _DEGREES = TypeAdapter[Any](Positive), TypeAdapter[Any](tuple[Positive, ...])
_NAIK = TypeAdapter[float](Annotated[Real, Field(ge=-1, le=1)])


def _interval(bounds: tuple[float, ...]) -> tuple[float, ...]:
    if len(bounds) != 2 or not 0 < bounds[0] < bounds[1]:
        raise ValueError("must be [lower, upper] with 0 < lower < upper")
    return bounds


def _degree(value: Any) -> int | tuple[int, ...]:
    try:
        return (_DEGREES if isinstance(value, list | tuple) else _DEGREE).validate_python(value)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _naik(value: Any) -> float | str:
    if lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return _NAIK.validate_python(value)
    raise ValueError('must be "auto", or a number from -1 to 1')


def _charge(value: Any) -> float:
    """A whole number of thirds, which three decimal places are enough to name."""
    with suppress(ValueError, ZeroDivisionError):
        above, slash, below = str(value).partition("/")
        thirds = 3 * float(above) / float(below if slash else 1)
        if abs(thirds) <= 300 and abs(thirds - round(thirds)) < 0.003:
            return round(thirds) / 3
    raise ValueError(
        'must be a multiple of 1/3 from -100 to 100, such as "2/3" or -0.3333. Other charges do '
        "not fit the magnetic flux through a periodic lattice"
    )


_physics = partial(key, role="physics")
_splitting = partial(
    key, role="algorithm", affects=("splitting",), made_for=("splitting", "nesting")
)
_accuracy = partial(key, role="algorithm", affects=("accuracy",))
_both = partial(_splitting, affects=("splitting", "accuracy"))


class FactorTable(Table):
    """Π det (K + m²)^(flavors/4), over its masses m."""

    masses: Annotated[tuple[Mass, ...], OneOrMany] = _splitting(
        ..., "Up to 8 different masses that share pseudofermions", example=[0.1], max_length=8
    )
    flavors: Annotated[tuple[Annotated[Whole, Field(ge=-256, le=256)], ...], OneOrMany] = (
        _splitting(..., "One number for each mass, but not 0. Negative ones divide", example=[2])
    )
    pseudofermions: Whole = _splitting(1, "They share the factor equally", tuned=True, ge=1, le=64)
    degree: Positive | None = _both(None, "As for a quark", example=3)
    level: Level = _splitting(0, "Its time scale, where 0 is the coarsest", tuned=True)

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
    mass: Mass = _physics(..., "In lattice units", suggested=0.1)
    flavors: Whole = _physics(..., "The flavors with this mass", suggested=2, ge=1, le=256)
    naik_epsilon: Annotated[float | str, BeforeValidator(_naik)] = _physics(
        0.0, 'For a heavy `"hisq"` quark; from -1 to 1, or `"auto"` for a mass up to 1.3'
    )
    imaginary_mu: Real = _physics(
        0.0, "The imaginary chemical potential, in lattice units", since=3, ge=-10, le=10
    )
    charge: Annotated[float, BeforeValidator(_charge)] = _physics(
        0.0, 'For the magnetic field; a multiple of 1/3, such as `"2/3"` or 0.667', since=3
    )
    pseudofermions: Whole = _splitting(
        1, "Raised if one would carry more than four flavors", tuned=True, ge=1, le=64
    )
    force: Annotated[Literal["rational", "polynomial"], AnyCase] = _both(
        "rational", "The kind of approximation in the force"
    )
    approximation: Annotated[Literal["minimax", "chebyshev", "least-squares"], AnyCase] = _accuracy(
        "minimax", "Its method. Only a polynomial has a choice"
    )
    degree: Annotated[int | tuple[int, ...], BeforeValidator(_degree)] | None = _accuracy(
        None,
        "Its degree, or a list with one for each factor; up to 64, or 256 for a polynomial",
        example=4,
    )
    spectrum: Annotated[tuple[Real, ...], AfterValidator(_interval)] | None = _accuracy(
        None, "Its range of M. By default, bounds that hold on every field", example=[0.01, 7.0]
    )
    preconditioning: Annotated[tuple[Mass, ...], OneOrMany] = _splitting(
        (),
        "Up to 8 rising masses above `mass`. Each splits one more factor off the determinant",
        tuned=True,
        max_length=8,
    )
    levels: Annotated[tuple[Level, ...], OneOrMany] = _splitting(
        (0,), "The time scale of all its factors, or of each, where 0 is the coarsest", tuned=True
    )

    @property
    def naik(self) -> float:
        """ε, where "auto" is the series that gives a free heavy quark the speed of light 1."""
        if not isinstance(self.naik_epsilon, str):
            return self.naik_epsilon
        series = -27 / 40, 327 / 1120, -15607 / 268800, -73697 / 3942400
        return sum(c * self.mass ** (2 * n) for n, c in enumerate(series, 1))

    def species(self, magnetic_flux: int) -> Species:
        flux = round(3 * self.charge) * magnetic_flux
        return Species(self.mass, self.flavors, Variant(self.naik, self.imaginary_mu, flux))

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
        for name, values in ("degree", self.degrees), ("levels", self.factor_levels):
            if len(values) != len(self.masses):
                raise ValueError(
                    f"{name} = {list(values)} must be one number, or list one for each of the "
                    f"{len(self.masses)} factor(s) that preconditioning makes"
                )
        return self
