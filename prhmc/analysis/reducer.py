"""From a dataset to its estimates. Every command, and Python, gets its numbers here."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from prhmc.analysis.dataset import Dataset
from prhmc.observables.measurement import Samples
from prhmc.observables.released import column_names
from prhmc.statistics.estimates import Estimate, Quantity, estimate_all
from prhmc.statistics.series import Columns

Value = TypeVar("Value")

_BOOKKEEPING = re.compile(r"trajectory|thermalizing|accepted|exact|violation|correction|.*_pow\d")
# These tell of the machine and the algorithm, and are no results.
_DIAGNOSTICS = "delta_h", "p_accept", "exp_minus_dh", "cg_iterations", "seconds"


def reduce(dataset: Dataset) -> list[Estimate]:
    return estimate_all(quantities(dataset))


def quantities(dataset: Dataset) -> list[Quantity]:
    """All that it has any samples of: from its measurements, and from its other columns."""
    if not dataset.quantities:
        dataset.quantities.extend(_quantities(dataset))
    return dataset.quantities


def _quantities(dataset: Dataset) -> Iterator[Quantity]:
    for samples in dataset.samples:
        yield from quantities_of(samples)
    claimed = {name for s in dataset.samples for name in column_names(s.measurement, s.axes)}
    trajectories = dataset.rows["trajectory"]
    yield from _measured(
        Quantity(name, trajectories, [column], judged=name not in _DIAGNOSTICS)
        for name, column in _columns(dataset.rows).items()
        if name not in claimed
    )


def phase_means(dataset: Dataset) -> list[Quantity]:
    """The plain observables that tell the phases apart."""
    return [each for each in quantities(dataset) if each.of_the_phase and each.is_mean]


def quantities_of(samples: Samples) -> Iterator[Quantity]:
    """Those of one measurement, under its name."""
    own = samples.measurement
    incidental = bool(own.released and own.released.every > 1)
    for each in _measured(own.reduce(samples)):
        changed = own.prefix or incidental
        yield replace(each, name=own.prefix + each.name, incidental=incidental) if changed else each


def _measured(each: Iterable[Quantity]) -> Iterator[Quantity]:
    return (known for one in each if len((known := one.measured()).trajectories))


def _columns(rows: Columns) -> Columns:
    """Those worth averaging, and one that follows."""
    columns = {name: column for name, column in rows.items() if not _BOOKKEEPING.fullmatch(name)}
    if "delta_h" in rows:  # For the noisy rule it is R = exp(−δH) Ĉ that has the mean 1.
        factor = np.exp(np.minimum(-rows["delta_h"], 100))
        columns["exp_minus_dh"] = factor * np.nan_to_num(rows.get("correction", 1.0), nan=1.0)
    return columns


def nested(entries: Iterable[tuple[Quantity, Value]]) -> dict[str, Any]:
    """The values by their names. Those of a curve make a list, with a level for each label."""
    tree: dict[Any, Any] = {}
    for quantity, value in entries:
        branch, (*path, last) = tree, (quantity.name, *quantity.labels.values())
        for step in path:
            branch = branch.setdefault(step, _Branch())
        branch[last] = value
    return {name: _as_lists(value) for name, value in tree.items()}


class _Branch(dict[float, Any]):
    pass


def _as_lists(value: Any) -> Any:
    return [*map(_as_lists, value.values())] if isinstance(value, _Branch) else value


def of_one_field(parts: Sequence[Samples]) -> dict[str, Any]:
    """The JSON of `prhmc measure FILE`."""
    result: dict[str, Any] = {}
    for samples in parts:
        values = nested((quantity, quantity.value()) for quantity in quantities_of(samples))
        result |= samples.measurement.of_one_field(samples, values)
    return result
