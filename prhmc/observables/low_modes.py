"""The key by which a measurement asks for the lowest modes of its quarks."""

import math
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from prhmc.keytypes import Whole, lower_case
from prhmc.observables.measurement import Measurement, setting

_MOST, _MOST_UNASKED = 2048, 512
_HEAVY = 0.1  # From this mass on, solves are too quick for the modes to pay.


def _modes(value: Any) -> int | str:
    if lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return TypeAdapter[int](Annotated[Whole, Field(ge=0, le=_MOST)]).validate_python(value)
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


class UsesModes(Measurement):
    """A kind whose solves can be deflated."""

    modes: ModeCount = setting(
        "auto",
        f'Low modes to treat exactly: up to {_MOST}, 0 for none, or `"auto"` where they pay',
        since=4,
    )
