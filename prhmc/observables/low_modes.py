"""The key by which a measurement asks for its quarks' lowest modes, and the solves they serve."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from prhmc.keytypes import Whole, lower_case
from prhmc.observables.measurement import Measurement, setting

_MOST, _MOST_UNASKED = 2048, 512
_COUNT = TypeAdapter[int](Annotated[Whole, Field(ge=0, le=_MOST)])
_HEAVY = 0.1  # From this mass on, solves are too quick for the modes to pay.
_CEILING, _LEAST = 7.0, 50  # K's spectrum ends below this, and each mode costs at least this.
TO_FIND = 1e6  # Python's overhead in finding modes is like K on so many sites.


def _modes(value: Any) -> int | str:
    if lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return _COUNT.validate_python(value)
    raise ValueError(f'must be "auto", or a whole number from 0 to {_MOST}')


ModeCount = Annotated[int | Literal["auto"], BeforeValidator(_modes)]


def most_modes(asked: ModeCount, volume: int, mass: float) -> int:
    """How many there will be for a quark of this mass, if there are any.

    Finding them takes about as many iterations for any number. But their products with each other
    grow as its square, and at 2√V take a quarter of that time.
    """
    if asked == "auto":
        asked = min(_MOST_UNASKED, 8 * round(math.sqrt(volume) / 4)) if mass < _HEAVY else 0
    return min(asked, 3 * volume // 4)  # half of all that there are


class Demand(NamedTuple):
    """The solves that are to come: for so many sources, each with every one of these lists."""

    sources: int
    masses: Sequence[Sequence[float]]  # Those in one list can share a solve.
    tolerance: float
    is_trace: bool = False

    @property
    def patience(self) -> float:
        """It may take so much longer with the modes, if they remove most of its noise."""
        return 2 if self.is_trace else 1

    def iterations(self, ceiling: float) -> float:
        """Those of one solve by CG, if the eigenvalues lay between 1 and this."""
        return math.sqrt(ceiling) / 2 * math.log(2 / self.tolerance)

    def may_repay(self, count: int, volume: int) -> bool:
        """Whether there is any field on which so many modes could pay."""
        slowest = sum(self.iterations(_CEILING) / min(masses) for masses in self.masses)
        return self.patience * self.sources * slowest >= _LEAST * count + TO_FIND / volume


class UsesModes(Measurement):
    """A kind whose solves can be deflated."""

    modes: ModeCount = setting(
        "auto",
        f'Low modes to treat exactly: up to {_MOST}, 0 for none, or `"auto"` where they pay',
        since=4,
    )

    def demand(self, masses: Sequence[float], tolerance: float) -> Demand:
        """Its solves for these quarks of one operator, given the solver's usual tolerance."""
        raise NotImplementedError
