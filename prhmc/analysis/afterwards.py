"""The results of `prhmc measure`: by themselves, and beside those of their run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prhmc.analysis.dataset import Dataset
from prhmc.analysis.stored import finite_rows, samples_in_csv, verified
from prhmc.errors import InputError
from prhmc.io.folders.measured import MeasuredFolder, MeasuredManifest, same_field
from prhmc.observables.measurement import AFTERWARDS, Samples
from prhmc.observables.released import as_table
from prhmc.parameters import Parameters
from prhmc.parameters.physics import physics
from prhmc.parameters.survey import context_of
from prhmc.statistics.series import Columns, select, values_at


def read_measured_dataset(
    folder: MeasuredFolder, manifest: MeasuredManifest | None, history: Columns | None = None
) -> Dataset:
    """With their run's `history`, it has only the fields that are still in the chain."""
    records = [folder.read(number) for number in folder.trajectories()]
    if not (manifest and records):
        raise InputError(f"{folder.path} has no measurements.")
    survey, notes = manifest.measured_with, list[str]()
    context, rows = (
        context_of(survey, manifest.size, manifest.run),
        as_table([r.row for r in records]),
    )
    if history is not None:
        current = same_field(rows["plaquette"], values_at(history, "plaquette", rows["trajectory"]))
        if len(stale := rows["trajectory"][~current]):
            notes.append(
                f"{folder.file(int(stale[0]))} is of a field that is no longer in the chain, so it "
                f"is left out, with {len(stale) - 1} more. Remove them, and measure again."
            )
        rows = select(rows, current)
    tables = {}
    for name in dict.fromkeys(name for record in records for name in record.tables):
        lines = [
            {"trajectory": record.row["trajectory"]} | line
            for record in records
            for line in record.tables.get(name, [])
        ]
        tables[name] = finite_rows(as_table(lines), name, notes)
    parts = [*samples_in_csv([(0, survey.measure)], context, rows, tables)]
    # A field that was measured again has left its earlier arrays, which is no fault.
    arrays = verified(folder.arrays.read(context), rows, [])
    for title in survey.titles_in_hdf5:
        found = sum(len(part) for part in arrays if part.measurement.title == title)
        if lacking := len(rows["trajectory"]) - found:
            notes.append(
                f"{folder.arrays.path / title} lacks sound samples of {lacking} field(s). Give the "
                "same `prhmc measure` again."
            )
    return Dataset(rows, parts + arrays, notes).only(rows)


def with_afterwards(
    own: Sequence[Samples], folder: MeasuredFolder, run: Parameters, rows: Columns, notes: list[str]
) -> list[Samples]:
    """A run's samples, and those in its folder of measurements that it does not have itself."""
    try:
        if not folder.trajectories():
            return [*own]
        manifest = folder.manifest()
        made_by = manifest and manifest.run
        if not made_by or (physics(made_by), made_by.run.seed) != (physics(run), run.run.seed):
            raise InputError("It is of another chain.")
        dataset = read_measured_dataset(folder, manifest, rows)
    except InputError as error:  # The run itself is none the worse for it.
        notes.append(f"{folder.path} is left out. {error}")
        return [*own]
    notes += dataset.notes
    parts = [*own]
    for samples in dataset.samples:
        measurement, context = samples.measurement, samples.context
        twins = [part for part in own if part.measurement.title == measurement.title]
        if twins and twins[-1].definition == samples.definition:
            alike = (twin.trajectories for twin in twins if twin.definition == samples.definition)
            new = ~np.isin(samples.trajectories, np.concatenate([*alike]))
            parts.insert(parts.index(twins[-1]), samples.select(new))
        elif twins or (measurement.needs_quarks and not (context.in_the_sea or context.quenched)):
            renamed = measurement.model_copy(update={"name": AFTERWARDS})
            parts.append(replace(samples, measurement=renamed))
        else:
            parts.append(samples)
    return parts
