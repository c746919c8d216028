"""What a kind of measurement states, and the samples that it gives."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from prhmc.keytypes import Count, Table, key
from prhmc.observables.panels import CurvePanel, HistoryPanel, Mark, Panel
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.series import Series

AFTERWARDS = "measured"  # names the results of `prhmc measure` that stand beside a run's own

Axes = tuple[tuple[float, ...], ...]  # the values of each label
Arrays = dict[str, Any]  # by their names, each with an axis for each label


@dataclass(frozen=True)
class Context:
    """The lattice and the quarks of a measurement. A history alone tells neither."""

    size: tuple[int, ...] = ()
    flavors: tuple[int, ...] = ()  # of each quark that is measured
    in_the_sea: bool = True  # whether the fields were made with these quarks
    quenched: bool = False  # whether they are known to have been made without any
    operators: str = ""  # It differs for quarks whose results must not be mixed.

    @property
    def volume(self) -> int | None:
        return math.prod(self.size) if self.size else None

    @property
    def quarks(self) -> tuple[int, ...]:
        return tuple(range(len(self.flavors)))


class Bytes(NamedTuple):
    """What things take for each site of the lattice."""

    matrix: float
    vector: float  # of a quark, on the even sites
    hops: float  # the links of an operator, while they are put together
    operator: float  # with the smeared links behind it
    solves: Callable[[int, int], float]  # for so many sources and shifts
    most_sources: int  # that are solved together


class Released(NamedTuple):
    """The first kinds have keys of their own in [measure], and are stored in CSV files."""

    every: int  # by default
    columns: Mapping[str, str] = {}  # the history's for some arrays, with {label} for its value
    table: str = ""  # the file for the arrays `in_table`
    in_table: tuple[str, ...] = ()
    reals: tuple[str, ...] = ()  # the labels in that file that are no whole numbers
    prefix: str = ""  # of its other keys, unless that is the kind
    since: int = 1  # the first version of the stored formats that has it


def setting(default: Any, meaning: str, since: int = 1, **limits: Any) -> Any:
    """A key of a measurement."""
    return key(default, meaning, role="book-keeping", since=since, **limits)


class Measurement(Table):
    """A subclass is a kind, and an instance is one table of a run file. Its fields are the keys."""

    kind: ClassVar[str]
    arrays: ClassVar[tuple[str, ...]]  # what it gives on a field
    labels: ClassVar[tuple[str, ...]] = ()  # of their axes
    noise_label: ClassVar[str] = ""  # of an axis that counts samples, whose number may change
    harmless: ClassVar[tuple[str, ...]] = ()  # keys that may change without changing the means
    needs_quarks: ClassVar[bool] = False
    has_charge: ClassVar[bool] = False  # whether any of its quantities may be `is_charge`
    released: ClassVar[Released | None] = None
    # The options of `prhmc measure`, each with its key. The first asks for the measurement.
    options: ClassVar[Mapping[str, str | None]] = {}
    unasked: ClassVar[bool] = False  # whether `prhmc measure` takes it without that
    option_defaults: ClassVar[Mapping[str, Any]] = {}  # where they are not the run file's

    name: Annotated[str, Field(pattern=r"^[a-z0-9_]{0,40}$")] = setting(
        "", "Tells several tables of a kind apart. Its results are then called `name.result`"
    )
    every: Count = setting(10, "Trajectories between two measurements; 0 means never")

    def axes(self, context: Context) -> Axes:
        return ()

    def memory(self, context: Context, each: Bytes) -> float:
        """The bytes for each site that it holds at most, beside the links."""
        return 0.0

    def cautions(self) -> list[str]:
        """What is allowed, but seldom wanted."""
        return []

    def reduce(self, samples: "Samples") -> Iterator[Quantity]:
        """What is to be estimated: by default each entry's mean, with the first as its headline."""
        means = (mean for array in self.arrays for mean in samples.means(array))
        return (replace(mean, headline=k == 0) for k, mean in enumerate(means))

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        """Unless a kind says otherwise, each mean's history, and each curve on its last label."""
        curves: dict[tuple[str, str], dict[str, list[Mark]]] = {}
        for each in estimates:
            if each.quantity.labels:
                *others, (label, x) = each.quantity.labels.items()
                legend = ", ".join(f"{other} = {value:g}" for other, value in others)
                lines = curves.setdefault((label, each.quantity.name), {})
                lines.setdefault(legend, []).append(Mark(x, each))
            elif each.quantity.is_mean:
                yield HistoryPanel(each)
        yield from (CurvePanel(*names, lines) for names, lines in curves.items())

    def describe(self, samples: "Samples") -> str:
        """Which they are, if others are left out for their older settings."""
        return f"the {len(samples)} field(s) with the newest"

    def of_one_field(self, samples: "Samples", values: dict[str, Any]) -> dict[str, Any]:
        """The JSON of `prhmc measure FILE`, from that of `reduce` as numbers and lists."""
        return values

    @property
    def title(self) -> str:
        return self.prefix + self.kind

    @property
    def prefix(self) -> str:
        return f"{self.name}." if self.name else ""

    @property
    def in_csv(self) -> Released | None:
        """How it is stored, unless that is in HDF5."""
        return None if self.name else self.released

    @property
    def table_arrays(self) -> tuple[str, ...]:
        """Those that are stored, and not in the history."""
        return self.in_csv.in_table if self.in_csv else self.arrays

    def is_due(self, trajectory: int) -> bool:
        return self.every > 0 and trajectory % self.every == 0


@dataclass(frozen=True, eq=False)
class Samples:
    """What a measurement gave on some fields. An array's first axis counts them."""

    measurement: Measurement
    context: Context
    trajectories: Series
    axes: Axes
    arrays: dict[str, NDArray[np.float64]]  # with NaN for what is unknown
    plaquettes: Series | None = None  # In HDF5 they tell which fields were measured.

    def __getitem__(self, array: str) -> NDArray[np.float64]:
        return self.arrays[array]

    def __len__(self) -> int:
        return len(self.trajectories)

    def select(self, fields: slice | NDArray[Any]) -> Self:
        arrays = {name: array[fields] for name, array in self.arrays.items()}
        plaquettes = None if self.plaquettes is None else self.plaquettes[fields]
        return replace(
            self, trajectories=self.trajectories[fields], arrays=arrays, plaquettes=plaquettes
        )

    def quantity(self, name: str, *series: Series, **how: Any) -> Quantity:
        """`how` has further fields of `Quantity`."""
        return Quantity(name, self.trajectories, series, **how)

    def means(self, array: str, **how: Any) -> Iterator[Quantity]:
        """One for each of its entries."""
        entries = self[array].reshape(len(self), -1).T
        for labels, series in zip(self.places(), entries, strict=True):
            yield self.quantity(array, series, labels=labels, **how)

    def places(self) -> list[dict[str, float]]:
        """The labels of each entry of an array, in its order."""
        labels = self.measurement.labels
        return [dict(zip(labels, place, strict=True)) for place in itertools.product(*self.axes)]

    @property
    def definition(self) -> Any:
        """Samples may be averaged together if this is the same."""
        own = self.measurement
        keys = own.model_dump(exclude={"every", "name", *own.harmless})
        axes = [
            a for label, a in zip(own.labels, self.axes, strict=True) if label != own.noise_label
        ]
        return own.kind, keys, axes, own.needs_quarks and self.context.operators


def concatenate(parts: Sequence[Samples]) -> Samples:
    """They must have one definition. The shorter axes of noise are filled up with NaN."""
    if len(parts) == 1:
        return parts[0]
    axes = tuple(max(each, key=len) for each in zip(*(part.axes for part in parts), strict=True))
    trajectories, arrays = np.concatenate([part.trajectories for part in parts]), {}
    for name in dict.fromkeys(name for part in parts for name in part.arrays):
        arrays[name], start = np.full((len(trajectories), *map(len, axes)), np.nan), 0
        for part in parts:
            place = slice(start, start + len(part)), *(slice(len(axis)) for axis in part.axes)
            arrays[name][place], start = part.arrays.get(name, np.nan), start + len(part)
    marks = [part.plaquettes for part in parts if part.plaquettes is not None]
    plaquettes = np.concatenate(marks) if len(marks) == len(parts) else None
    return replace(
        parts[-1], trajectories=trajectories, axes=axes, arrays=arrays, plaquettes=plaquettes
    )


def mean_and_error(noisy: Series) -> dict[str, float]:
    """Of the independent samples of one field."""
    error = np.std(noisy, ddof=1) / math.sqrt(len(noisy)) if len(noisy) > 1 else math.nan
    return {"mean": float(np.mean(noisy)), "error": float(error)}
