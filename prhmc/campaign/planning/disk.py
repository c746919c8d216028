"""The bytes of a finished run's folder. Nothing here is collective."""

import json
import math
from collections.abc import Sequence

from prhmc.actions.plan import QuarkPlan
from prhmc.io.folders.arrays import FULL_BYTES
from prhmc.io.gauge.checkpoint_file import SITE_BYTES
from prhmc.observables.measurement import Measurement
from prhmc.observables.released import column_names
from prhmc.parameters import Parameters, RunTable
from prhmc.parameters.survey import SurveyParameters, context_of
from prhmc.tuning.settings import Settings
from prhmc.variants import choose_variant

_REAL, _LABEL, _FLAGS = 19.5, 3.5, 8  # characters in a CSV file, with their commas
_HDF5, _CHUNKS, _EXPORT = 4000, 14000, 1500  # bytes beside the contents of each kind of file


def disk_parts(settings: Settings, plans: Sequence[QuarkPlan], warm_up: int) -> dict[str, float]:
    """After a thermalisation of this length."""
    parameters = settings.parameters
    run, last = parameters.run, warm_up + parameters.run.trajectories
    records = settings.records(plans)
    checkpoint = SITE_BYTES * parameters.volume + len(json.dumps(records)) + _HDF5
    manifest = {"settings": [records] * (2 if Settings.first(settings.request).warm_up else 1)}
    exports = last // run.export_every - warm_up // run.export_every if run.export_every else 0
    return {
        "checkpoints": _checkpoints(run, last) * checkpoint,
        "exports": exports * (export_bytes(parameters) + _EXPORT),
        "tables": _tables(parameters, last) + len(json.dumps(manifest, indent=1)),
    }


def export_bytes(parameters: Parameters) -> float:
    run = parameters.run
    _, rows, precision = choose_variant(run.export_format, run.export_rows, run.export_precision)
    return SITE_BYTES * parameters.volume * rows / 3 / (1 if precision == "double" else 2)


def _checkpoints(run: RunTable, last: int) -> int:
    """Those that one job leaves."""
    every = run.checkpoint_every or last or 1
    written = math.ceil(last / every) or 1
    if not run.keep_checkpoints:
        return written
    newest = min(written, max(2, run.keep_checkpoints))
    older = (written - newest) * every
    return newest + (older // math.lcm(every, run.keep_every) if run.keep_every else 0)


def _tables(parameters: Parameters, last: int) -> float:
    """The history and all measurements."""
    survey = SurveyParameters.of(parameters)
    context = context_of(survey, parameters.lattice.size)
    number = 1 + len(str(last // 2))
    diagnostics = 0 if parameters.uses_heatbath else 2 * _REAL + 2 * _LABEL
    diagnostics += _REAL * bool(parameters.quarks and parameters.accept.method == "noisy")

    def of(each: Measurement) -> float:
        axes, arrays, fields = each.axes(context), len(each.table_arrays), last // each.every
        entries = math.prod(map(len, axes))
        if not each.in_csv:
            values = 8 * fields * entries * arrays
            return values + 16 * fields + math.ceil(values / FULL_BYTES) * _CHUNKS
        row = number + _LABEL * len(axes) + _REAL * arrays
        return fields * (_REAL * len(column_names(each, axes)) + entries * row * bool(arrays))

    return last * (number + _FLAGS + diagnostics + 2 * _REAL) + sum(map(of, survey.taken))
