"""From a name and some labels to an estimate of a stored run. It needs no MPI."""

import difflib
import hashlib
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from prhmc.analysis.dataset import Dataset, join_datasets
from prhmc.analysis.health.length import rough
from prhmc.analysis.reading import OWN_PREFIX
from prhmc.analysis.reducer import quantities, quantities_of
from prhmc.analysis.scans.ensembles import BETA, UNPHYSICAL
from prhmc.analysis.scans.ladders import is_physical
from prhmc.analysis.streams import Stream
from prhmc.api.arguments import as_count
from prhmc.domain.grid import spell
from prhmc.errors import InputError, RunError
from prhmc.io.folders.ladder import read_rung
from prhmc.io.runfile import validate
from prhmc.observables.measurement import Samples
from prhmc.parameters.keys import given
from prhmc.parameters.physics import physics
from prhmc.statistics.estimates import FEWEST_SAMPLES, Quantity, estimate
from prhmc.statistics.slowness import LEAST_SAMPLES

if TYPE_CHECKING:
    from pyerrors import Obs


class Averages:
    """Those of one stream, or of several together."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams
        self._latest: tuple[int, _Catalogue] | None = None

    def obs(self, what: Any, skip: Any, labels: Mapping[str, Any]) -> "Obs":
        try:
            from prhmc.api.observables import as_observable
        except ImportError:
            raise RunError('Observables need pyerrors: install the extra "analysis".') from None
        catalogue = self._catalogue(as_count(skip, "skip"))
        if isinstance(what, Mapping) and not labels:
            quantity = catalogue.of_values(what)
        elif isinstance(what, str):
            quantity = catalogue.find(what, labels)
        else:
            raise InputError("obs takes a name, or only a dictionary by trajectory.")
        if (count := len(quantity.trajectories)) < FEWEST_SAMPLES:
            cause = (
                f"An error needs at least {FEWEST_SAMPLES} samples after the thermalisation, and "
                f"{quantity.title} has {count}."
            )
            raise InputError(" ".join([cause, *catalogue.warnings_for(quantity)]))
        found = estimate(quantity)
        for text in catalogue.warnings_for(quantity):
            warnings.warn(text, stacklevel=3)
        for stream in (each for each in self._streams if not is_physical(each)):
            warnings.warn(f"{stream.name} {UNPHYSICAL}", stacklevel=3)
        if not found.determined:
            warnings.warn(f"The data do not determine {quantity.title}.", stacklevel=3)
        if rough([found]):
            lack = f"it needs {LEAST_SAMPLES} samples, and has {count}"
            warnings.warn(f"The error of {quantity.title} is rough: {lack}.", stacklevel=3)
        return as_observable(found, _as_replicas([*map(_chain_name, self._streams)]))

    def _catalogue(self, skip: int) -> "_Catalogue":
        if not (self._latest and self._latest[0] == skip):
            datasets = [replace(stream, skip=skip).dataset for stream in self._streams]
            self._latest = skip, _Catalogue(join_datasets(datasets))
        return self._latest[1]


def _chain_name(stream: Stream) -> str:
    """It is the same wherever the folder lies. pyerrors reads it as "ensemble|replica".

    The physical chains of a ladder share one, so that pyerrors knows of their correlation. Only
    ladders with the same values of β are replicas of each other.
    """
    if not stream.parameters:
        return f"fields-{_digest(stream.history['plaquette'][0].round(9))}|0"
    # Keys at their defaults do not count, so that one added later changes no name.
    plain = validate(stream.parameters.model_dump(exclude_defaults=True))
    keys = {key: value for key, value in physics(plain).items() if key in given(plain)}
    if (rung := read_rung(stream.path)) and rung.betas and is_physical(stream):
        keys[BETA] = rung.betas
        return f"{spell(plain.lattice.size)}-tempered-{_digest(keys)}|{rung.ladder}"
    ensemble = f"{spell(plain.lattice.size)}-beta{plain.gauge.beta:g}-{_digest(keys)}"
    return f"{ensemble}|seed{plain.run.seed}-{_digest(plain.run.start)}"


def _as_replicas(names: Sequence[str]) -> list[str]:
    """An Obs begins with one ensemble, also at a point that has plain and tempered chains."""
    first = names[0].partition("|")[0] + "|"
    return [name if name.startswith(first) else first + name.replace("|", "-") for name in names]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


class _Catalogue:
    """All that `prhmc analyze` estimates, and the mean of each stored number."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self._named: dict[str, list[Quantity]] = {}
        for quantity in *quantities(dataset), *_stored(dataset):
            self._named.setdefault(quantity.name, []).append(quantity)

    def find(self, name: str, labels: Mapping[str, Any]) -> Quantity:
        found = self._named[self._full_name(name)]
        keys = [*dict.fromkeys(key for quantity in found for key in quantity.labels)]
        for key in labels.keys() - keys:
            raise InputError(f"{name} has no label {key}. It has {' and '.join(keys) or 'none'}.")
        if labels or found[0].labels:
            found = [quantity for quantity in found if quantity.labels]
            for key in keys:
                found = _chosen(found, key, labels.get(key), name)
        return found[0].measured()

    def warnings_for(self, quantity: Quantity) -> list[str]:
        """Those of `prhmc analyze` that may concern it."""
        texts = [*self.dataset.notes]
        for samples, left_out in self.dataset.newest:
            own = (*quantities_of(samples), *_stored_in(samples)) if left_out else ()
            texts += left_out * any(each.name == quantity.name for each in own)
        return texts

    def _full_name(self, name: str) -> str:
        """A measurement's own name may be left out, if no other has such a result."""
        for full in OWN_PREFIX + name, name:
            if full in self._named:
                return full
        longer = [full for full in self._named if full.endswith(f".{name}")]
        if len(longer) == 1:
            return longer[0]
        nearest = longer or difflib.get_close_matches(name, self._named, n=1)
        choices = " or ".join(map(repr, nearest))
        hint = f"Did you mean {choices}?" if nearest else f"There are {', '.join(self._named)}."
        raise InputError(f"The run has no column or estimate {name!r}. {hint}")

    def of_values(self, values: Mapping[Any, Any]) -> Quantity:
        """The mean of a dictionary by trajectory, as far as it belongs to the dataset."""
        try:
            trajectories = np.array([*values], float)
            numbers = np.array([*values.values()]).astype(float, casting="safe")
            numbers = numbers.reshape(len(values))
        except (ValueError, TypeError):
            raise InputError(
                "The dictionary must give one real number for each trajectory."
            ) from None
        if not np.isfinite(numbers).all():
            raise InputError("The dictionary holds a NaN or an infinity.")
        _, own, _ = np.intersect1d(trajectories, self.dataset.rows["trajectory"], False, True)
        return Quantity("the dictionary", trajectories[own], [numbers[own]])


def _stored(dataset: Dataset) -> Iterator[Quantity]:
    for name, column in dataset.rows.items():
        yield Quantity(name, dataset.rows["trajectory"], [column])
    for samples in dataset.samples:
        yield from _stored_in(samples)


def _stored_in(samples: Samples) -> Iterator[Quantity]:
    own = samples.measurement
    for array in own.table_arrays:
        yield from (replace(mean, name=own.prefix + array) for mean in samples.means(array))


def _chosen(found: Sequence[Quantity], key: str, value: Any, name: str) -> list[Quantity]:
    there = sorted({quantity.labels[key] for quantity in found})
    if value is None and len(there) == 1:
        return list(found)
    wanted = float(value) if isinstance(value, Real) else math.nan
    nearest = min(there, key=lambda label: abs(label - wanted))
    if math.isclose(nearest, wanted, rel_tol=1e-5, abs_tol=1e-8):
        return [quantity for quantity in found if quantity.labels[key] == nearest]
    shown = [f"{each:g}" for each in there]
    choices = ", ".join(shown if len(shown) < 9 else [*shown[:3], "...", shown[-1]])
    raise InputError(f"For {name}, give {key} as one of {choices}.")
