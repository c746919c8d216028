"""All that was measured on some fields: of a run, of a scan's point, or of `prhmc measure`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from prhmc.observables.measurement import Samples, concatenate
from prhmc.statistics.estimates import Quantity
from prhmc.statistics.series import STREAM_STRIDE, Columns, among, join


@dataclass(frozen=True, eq=False)
class Dataset:
    rows: Columns  # one for each field, from the history or like it
    parts: Sequence[Samples]  # A measurement may have several, from the oldest on.
    notes: Sequence[str] = ()  # on what is missing from it
    quantities: list[Quantity] = field(default_factory=list, init=False)  # kept by the reducer

    def only(self, rows: Columns) -> "Dataset":
        """The part that belongs to some of its rows."""
        numbers = rows["trajectory"]
        parts = [part.select(among(part.trajectories, numbers)) for part in self.parts]
        parts = [part for part in parts if len(part)]
        return Dataset(rows, parts, self.notes)

    @property
    def samples(self) -> list[Samples]:
        """For each measurement, those that may be averaged with the newest."""
        return [samples for samples, _ in self.newest]

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *(text for _, texts in self.newest for text in texts)]

    @cached_property
    def newest(self) -> list[tuple[Samples, list[str]]]:
        """Those `samples`, each with a warning if others are left out."""
        groups: dict[str, list[Samples]] = {}
        for part in self.parts:
            groups.setdefault(part.measurement.title, []).append(part)
        return [_like_the_newest(parts) for parts in groups.values()]


def join_datasets(datasets: Sequence[Dataset]) -> Dataset:
    """One from those of several streams, which are numbered as by `join`."""
    if len(datasets) == 1:
        return datasets[0]

    def parts() -> Iterator[Samples]:
        for k, dataset in enumerate(datasets):
            for part in dataset.parts:
                yield replace(part, trajectories=part.trajectories + k * STREAM_STRIDE)

    notes = dict.fromkeys(note for dataset in datasets for note in dataset.notes)
    return Dataset(join([dataset.rows for dataset in datasets]), [*parts()], [*notes])


def _like_the_newest(parts: Sequence[Samples]) -> tuple[Samples, list[str]]:
    newest = parts[-1].definition
    samples = concatenate([part for part in parts if part.definition == newest])
    if np.any(samples.trajectories[1:] < samples.trajectories[:-1]):  # Some were measured later.
        samples = samples.select(np.argsort(samples.trajectories))
    if not (left_out := sum(map(len, parts)) - len(samples)):
        return samples, []
    own = samples.measurement
    return samples, [
        f"The {own.title}'s settings have changed. Its figures are from {own.describe(samples)}, "
        f"and leave out {left_out} other(s)."
    ]
