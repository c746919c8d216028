"""The tables [lattice], [gauge], [fermions] and [solver]."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    create_model,
    model_validator,
)
from pydantic.fields import FieldInfo

from prhmc.keytypes import (
    AnyCase,
    Positive,
    Real,
    Table,
    Tolerance,
    Whole,
    key,
    not_a_boolean,
)
from prhmc.paths.quarks import QUARK_ACTIONS, Staggered


def _four_even_extents(size: tuple[int, ...]) -> tuple[int, ...]:
    if len(size) != 4:
        raise ValueError("must have four extents: x, y, z, t")
    if any(extent % 2 or not 2 <= extent <= 4096 for extent in size):
        raise ValueError("must have even extents from 2 to 4096, for the even and odd sites")
    return size


class LatticeTable(Table):
    size: Annotated[tuple[Whole, ...], AfterValidator(_four_even_extents)] = key(
        ...,
        "The sites along x, y, z and t; each even, from 2 to 4096",
        role="physics",
        suggested=[4, 4, 4, 4],
    )


_PLAQUETTE_WEIGHTS = {"symanzik": 5 / 3, "iwasaki": 3.648, "dbw2": 12.2552}  # β over 6/g²


class GaugeTable(Table):
    action: Annotated[Literal["wilson", "symanzik", "iwasaki", "dbw2"], AnyCase] = key(
        "wilson", "The gluons' action", role="physics", values_since={"iwasaki": 3, "dbw2": 3}
    )
    beta: Real = key(
        ...,
        'The weight of the plaquette: 6/g^2 for `"wilson"`, and 10/g^2 for `"symanzik"`',
        role="physics",
        suggested=5.3,
        ge=0,
        le=1e6,
    )
    u0: Real = key(
        1.0, "Symanzik's tadpole factor, where 1 is the tree level", role="physics", ge=0.5, le=1
    )
    coefficients: Annotated[Literal["one-loop", "tree"], AnyCase] = key(
        "one-loop", "How Symanzik's action depends on `u0`. One loop is MILC's form", role="physics"
    )
    defect_coupling: Real = key(
        1.0,
        "Below 1, it weakens the action on a small patch. `prhmc scan --defect` sets it",
        role="physics",
        since=4,
        ge=0,
        le=1,
    )
    defect_size: tuple[Positive, ...] = key(
        (2, 2, 2),
        "The sites of that patch along x, y and z",
        role="physics",
        since=4,
        min_length=3,
        max_length=3,
    )

    @property
    def has_defect(self) -> bool:
        """Then the chain's fields are not those of QCD."""
        return self.defect_coupling < 1

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        self._needs(self.has_defect, "a defect_coupling below 1", "defect_size")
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
        name: (Annotated[each.annotation, BeforeValidator(not_a_boolean)], each.default)
        for name, each in inspect.signature(action).parameters.items()
    }


def _action_key(action: str, kind: Any, default: Any) -> tuple[Any, Any]:
    meaning = FieldInfo.from_annotation(kind).description or "A parameter"
    return kind, key(default, f'{meaning} of `action = "{action}"`', role="physics")


ACTION_KEYS = {name: _keys_of(action) for name, action in QUARK_ACTIONS.items()}
_ACTIONS: Any = Literal[tuple(QUARK_ACTIONS)]
_PARAMETERS: Any = {
    name: _action_key(action, *each)
    for action, keys in ACTION_KEYS.items()
    for name, each in keys.items()
}
_FermionsKeys: Any = create_model(
    "FermionsKeys",
    __base__=Table,
    action=(Annotated[_ACTIONS, AnyCase], key("one-link", "The quarks' action", role="physics")),
    **_PARAMETERS,
)


class FermionsTable(_FermionsKeys):
    """It also has the key `action`, and the parameters of the functions in `paths/quarks.py`."""

    magnetic_flux: Whole = key(
        0,
        "The quanta of a magnetic field along z. Some quark then needs a `charge`",
        role="physics",
        since=3,
        ge=-(10**6),
        le=10**6,
    )

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        for name, keys in ACTION_KEYS.items():
            others = (other for other in keys if other not in ACTION_KEYS[self.action])
            self._needs(False, f'action = "{name}"', *others)
        return self

    def require_naik_term(self, epsilons: Iterable[float]) -> None:
        """Refuse corrections to a term that the action lacks."""
        if not self.staggered.with_naik and any(epsilons):
            names = (f'"{name}"' for name, action in QUARK_ACTIONS.items() if action().with_naik)
            raise ValueError(f"naik_epsilon needs fermions.action = {' or '.join(names)}")

    @property
    def staggered(self) -> Staggered:
        keys = {name: getattr(self, name) for name in ACTION_KEYS[self.action]}
        return QUARK_ACTIONS[self.action](**keys)


def flux_cautions(flux: int, charges: Iterable[float], size: Sequence[int]) -> list[str]:
    """A warning if some quark feels more than the lattice can hold. `size` begins with x and y."""
    area, thirds = size[0] * size[1], max((abs(round(3 * q)) for q in charges), default=0)
    # A plaquette has the phase 2π × thirds × flux / area, and past π that is a weaker field's.
    if 2 * thirds * abs(flux) <= area:
        return []
    most = area // (2 * thirds)
    remedy = f"a flux of at most {most}, better far less, or " * bool(most)
    return [
        f"magnetic_flux = {flux} is too large for an xy plane of {size[0]} x {size[1]} sites. A "
        f"charge of size {Fraction(thirds, 3)} gets a phase above pi from each plaquette, which "
        f"the lattice cannot tell from that of a weaker field. Use {remedy}a larger plane."
    ]


_solving = partial(key, role="algorithm")


class SolverTable(Table):
    force_tolerance: Tolerance = _solving(
        1e-7,
        "The residual over the source, in the molecular dynamics",
        tuned=True,
        made_for=("solver",),
    )
    force_ceiling: Real = _solving(
        0.0,
        "If it is not 0, the forces use Chebyshev's iteration for eigenvalues of K up to this",
        since=4,
        tuned=True,
        affects=("solver",),
        example=5.8,
        ge=0,
        le=1e4,
    )
    force_precision: Annotated[Literal["auto", "mixed", "single", "double"], AnyCase] = _solving(
        "auto", '`"auto"` is mixed, unless `force_tolerance` is below 1e-7', suggested="auto"
    )
    action_tolerance: Tolerance = _solving(
        1e-11,
        "The same for the pseudofermions, the action, the correction, the condensate and the "
        "density. An exact chain needs 1e-5 or less",
        tuned=True,
        harmless=True,
    )
    max_iterations: Whole = key(
        10000, "A solve that needs more stops the run", role="book-keeping", ge=1, le=10**9
    )
