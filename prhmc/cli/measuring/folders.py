"""prhmc measure DIR. Both functions are collective."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from prhmc.cli.commands.convert import warn
from prhmc.cli.measuring.options import Options, settings_for_run, with_action
from prhmc.errors import InputError, RunError
from prhmc.job.output import tell
from prhmc.job.signals import caught_signals

if TYPE_CHECKING:
    from mpi4py import MPI

    from prhmc.io.folders.measured import MeasuredFolder


def measure_run(options: Options, comm: "MPI.Intracomm") -> None:
    from prhmc.campaign.stopping import Lookout
    from prhmc.campaign.surveys.stored_fields import Survey
    from prhmc.domain.ranks import on_root
    from prhmc.io.folders.measured import MeasuredManifest
    from prhmc.io.folders.run import RunFolder

    def say(news: str) -> None:
        if comm.rank == 0:
            tell(news, sys.stderr if options["json"] else sys.stdout)

    folder, out = RunFolder(options["file"]), _results(options)
    if not (run := on_root(comm, folder.parameters)):
        raise InputError(
            f"{folder.path} has no run.json, so it is not the folder of one run. Of a scan, name "
            "each chain's own folder."
        )
    parameters = settings_for_run(with_action(options, folder.path, run, warn), run)
    for caution in parameters.measure.cautions():
        warn(caution)
    survey = Survey(folder, out, MeasuredManifest(run, parameters), say, warn)
    with caught_signals() as signals:
        progress = survey.measure_all(comm, options.get("grid"), Lookout(comm, signals, None))
    say(f"The results are in {out.path}. The option --averages averages them.")
    if options["json"]:
        rows = on_root(comm, lambda: [out.read(number).row for number in out.trajectories()])
        if comm.rank == 0:
            print(json.dumps({"folder": str(out.path), **asdict(progress), "fields": rows}))
    if progress.unusable:
        raise RunError(
            f"The fields of these trajectories could not be used: {progress.unusable}. Restore "
            "their files, or move them away."
        )


def print_averages(options: Options, comm: "MPI.Intracomm") -> None:
    from prhmc.domain.ranks import on_root

    def average() -> dict[str, Any]:
        try:
            from prhmc.analysis.measured import average_measured
        except ImportError as error:
            raise RunError(
                f'The averages need {error.name}: install the extra "analysis".'
            ) from None
        return average_measured(_results(options), options.get("skip", 0), warn)

    found = on_root(comm, average)
    if comm.rank == 0:
        print(json.dumps(found) if options["json"] else "\n".join(_lines(found)))


def _results(options: Options) -> "MeasuredFolder":
    from prhmc.io.folders.measured import MeasuredFolder

    return MeasuredFolder(options.get("out", options["file"] / "measurements"))


def _lines(found: dict[str, Any]) -> Iterator[str]:
    def line(label: str, x: dict[str, Any]) -> str:
        error = "" if x["error"] is None else f"{x['error']:>12.2g}{x['tau_int']:>9.1f}"
        return f"{label:<30}{x['mean']:>14.6g}{error}"

    yield f"{found['fields']} field(s) after the thermalization.\n"
    yield f"{'':<30}{'mean':>14}{'error':>12}{'tau_int':>9}"
    for name, value in found.items():
        if isinstance(value, dict):
            yield line(name, value)
        elif name.endswith("_mass"):
            yield from (line(f"{name} at t = {point['t']}", point) for point in value)
