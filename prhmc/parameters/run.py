"""The table [run]."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from prhmc.errors import InputError
from prhmc.keytypes import (
    AnyCase,
    Count,
    Table,
    Whole,
    key,
    lower_case,
)
from prhmc.variants import choose_variant

_COUNT = TypeAdapter[int](Count)


def _start(value: Any) -> Any:
    if lower_case(value) == "":
        raise ValueError('must be "cold", "hot" or the path of a gauge file')
    return lower_case(value) if lower_case(value) in ("cold", "hot") else value


def _thermalization(value: Any) -> int | str:
    if lower_case(value) == "auto":
        return "auto"
    with suppress(ValidationError):
        return _COUNT.validate_python(value)
    raise ValueError('must be "auto", or a whole number from 0 to 1000000000')


def _folder(value: Any) -> Any:
    if lower_case(value) == "":
        raise ValueError("must be the path of a run folder")
    return value


_keeping = partial(key, role="book-keeping")
_TO_PART = 10  # trajectories, before which the copies in a tiled field are surely still alike
HEATBATH_INTERVAL = 100  # A checkpoint takes as long as several of its trajectories.


class RunTable(Table):
    start: Annotated[str, BeforeValidator(_start)] = _keeping(
        "cold", 'Unit links, random ones with `"hot"`, or a gauge file, relative to the run file'
    )
    tile: bool = _keeping(
        False, "Whether to repeat a smaller `start` until it fills the lattice", since=4
    )
    settings_from: Annotated[str, BeforeValidator(_folder)] | None = _keeping(
        None,
        "A run folder, relative to the run file. Its settings are rescaled, and begin the warm-up",
        since=4,
        example="runs/small",
    )
    seed: Whole = _keeping(1, "Fixes the random numbers. Give each chain its own", ge=0, lt=2**64)
    thermalization: Annotated[int | str, BeforeValidator(_thermalization)] = _keeping(
        20,
        'The first trajectories, which no average uses, or `"auto"` to wait for equilibrium',
        suggested="auto",
    )
    max_thermalization: Annotated[Count, Field(ge=60)] = _keeping(1000, 'The limit of `"auto"`')
    tune: bool = key(
        True,
        'Whether a thermalization of 60 or more, or `"auto"`, chooses the keys that are left out',
        role="algorithm",
        harmless=True,
        suggested=True,
    )
    trajectories: Count = _keeping(200, "The trajectories after the thermalization")
    checkpoint_every: Count = _keeping(
        10,
        f"The interval of checkpoints. The heatbath's default is {HEATBATH_INTERVAL}. With 0 there "
        "is one at the end of each job",
        example=10,
    )
    keep_checkpoints: Count = _keeping(0, "Keep the newest so many, and at least two. 0 keeps all")
    keep_every: Count = _keeping(0, "Also keep those whose trajectory is a multiple of this")
    export_every: Count = _keeping(
        0, "The interval of gauge files for other codes, after the thermalization. 0 means never"
    )
    export_format: Annotated[Literal["hdf5", "nersc", "ildg", "milc"], AnyCase] = _keeping(
        "ildg", "Their format"
    )
    export_rows: Whole | None = _keeping(
        None, 'The rows of a link. 2 makes `"ildg"` and `"nersc"` smaller', since=3, example=2
    )
    export_precision: Annotated[Literal["single", "double"], AnyCase] | None = _keeping(
        None, "By default the highest that the format has", since=3, example="single"
    )

    @model_validator(mode="after")
    def _can_be_exported(self) -> Self:
        try:
            choose_variant(self.export_format, self.export_rows, self.export_precision)
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        return self._needs("start" in self.paths, "a gauge file as start", "tile")

    def cautions(self) -> list[str]:
        """What is allowed here, but seldom wanted."""
        if not (self.tile and self.trajectories) or self.warm_up >= _TO_PART:
            return []
        return [
            f"run.thermalization = {self.warm_up} is too short for run.tile. A tiled field is not "
            'in equilibrium until its copies have parted. Use "auto", or a larger number.'
        ]

    @property
    def paths(self) -> dict[str, str]:
        """The keys that name a file or a folder, with their values."""
        paths = {} if self.start in ("cold", "hot") else {"start": self.start}
        return paths | ({"settings_from": self.settings_from} if self.settings_from else {})

    @property
    def warm_up(self) -> int:
        """The last trajectory of the thermalisation. With "auto" it may end sooner."""
        fixed = isinstance(self.thermalization, int)
        return int(self.thermalization) if fixed else self.max_thermalization

    @property
    def last_trajectory(self) -> int:
        return self.warm_up + self.trajectories
