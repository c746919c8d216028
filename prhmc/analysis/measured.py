"""The averages of what `prhmc measure DIR` has stored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from prhmc.analysis.density import density_results, mean_derivatives
from prhmc.analysis.fluctuations import fluctuations
from prhmc.analysis.tables import flow_results, pion_results, susceptibilities
from prhmc.errors import InputError
from prhmc.io.folders.csv_tables import COLUMNS
from prhmc.io.folders.history import Columns
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.statistics.estimates import averages


def average_measured(
    folder: MeasuredFolder, skip: int, warn: Callable[[str], None]
) -> dict[str, Any]:
    """By the keys of `prhmc analyze`, without the thermalisation and `skip` more fields."""
    manifest, results = folder.manifest(), [folder.read(n) for n in folder.trajectories()]
    results = [result for result in results if not result.row["thermalizing"]][skip:]
    if not (manifest and results):
        raise InputError(f"{folder.path} has no measurements to average after the thermalization.")
    run, used = manifest
    rows = _columns([result.row for result in results], list(results[0].row))
    numbers, parameters = rows["trajectory"], used.model_dump(mode="json")
    tables = {
        name: _columns(
            [r.row | row for r in results for row in r.tables.get(name, [])],
            ["trajectory", *labels, *values],
        )
        for name, (labels, values) in COLUMNS.items()
    }
    rows |= dict.fromkeys(["delta_h", "correction"], np.full(len(numbers), np.nan))  # no update
    estimates = averages(rows) | fluctuations(rows, used.lattice.size)
    estimates |= susceptibilities(tables["susceptibility"], rows, parameters)
    if (used.species, used.fermions) == (run.species, run.fermions):
        estimates |= density_results(tables["density"], numbers, parameters)
    else:  # ln Z does not depend on a quark that is not in the sea.
        estimates.pop("chiral_susceptibility_0", None)
        estimates |= mean_derivatives(tables["density"], numbers)
    scales, curves = flow_results(tables["flow"], numbers, warn)
    means = {name: asdict(estimate) for name, estimate in (estimates | scales).items()}
    return {"fields": len(results), **means, **curves, **pion_results(tables["pion"], numbers)}


def _columns(rows: Sequence[Mapping[str, float]], names: Sequence[str]) -> Columns:
    return {name: np.array([row[name] for row in rows], dtype=float) for name in names}
