"""`prhmc measure` for whole ensembles: runs, scans, and many files."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from prhmc.cli.commands.convert import warn
from prhmc.cli.measuring.options import Options
from prhmc.cli.measuring.quarks import survey_for, with_action
from prhmc.errors import InputError, RunError
from prhmc.job.output import tell
from prhmc.job.signals import caught_signals

if TYPE_CHECKING:
    from mpi4py import MPI

    from prhmc.campaign.surveys.stored_fields import StoredFields
    from prhmc.campaign.surveys.survey import Survey
    from prhmc.io.folders.measured import MeasuredFolder, MeasuredManifest

    _Plan = tuple[StoredFields, MeasuredFolder, MeasuredManifest]

_SOURCES = 16  # The mean over the fields lowers the noise further.


class _Place(NamedTuple):
    run: Path
    results: Path
    varied: dict[str, Any] | None  # its values, if it belongs to a scan


def measure_ensembles(
    paths: Sequence[Path], options: Options, of_runs: bool, comm: "MPI.Intracomm"
) -> None:
    """Collective."""
    from prhmc.campaign.stopping import Lookout
    from prhmc.campaign.surveys.survey import Survey, measure_all
    from prhmc.domain.ranks import on_root

    def say(text: str) -> None:
        if comm.rank == 0:
            tell(text, sys.stderr if options["--json"] else sys.stdout)

    several = of_runs and on_root(comm, lambda: _are_several(paths))
    plans = on_root(comm, lambda: (_of_runs if of_runs else _of_files)(paths, options))
    surveys = [Survey(fields, out, manifest, warn) for fields, out, manifest in plans]
    cautions = (
        text for s in surveys for text in s.manifest.measured_with.cautions(s.manifest.size)
    )
    for caution in dict.fromkeys(cautions):
        warn(caution)
    with caught_signals() as signals:
        measure_all(surveys, options.get("--grid"), Lookout(comm, signals, None), say)
    where = options.get("--out", "each chain's folder") if several else surveys[0].out.path
    say(f"The results are in {where}. The option --averages averages them.")
    if options["--json"]:
        each = on_root(comm, lambda: [_as_json(survey) for survey in surveys])
        if comm.rank == 0:
            print(json.dumps({"chains": each} if several else each[0]))
    unusable = [f"{s.fields.files[n][0]}" for s in surveys for n in sorted(s.unusable)]
    if unusable:
        raise RunError(
            f"These fields could not be used: {', '.join(unusable)}. Restore their files, or move "
            "them away."
        )


def print_averages(paths: Sequence[Path], options: Options, of_runs: bool) -> None:
    """As `prhmc analyze` would, for only these results. Not collective."""
    from prhmc.analysis.scans.ensembles import ensembles_of
    from prhmc.analysis.streams import read_stream
    from prhmc.cli.commands.analyze import show_ensembles, show_stream
    from prhmc.io.folders.measured import MeasuredFolder

    places = _places(paths, options) if of_runs else [_Place(paths[0], options["--out"], None)]
    streams, warnings = [], []
    for place in places:
        own = place.run if MeasuredFolder(place.run).exists() else place.results
        if MeasuredFolder(own).manifest() and MeasuredFolder(own).trajectories():
            stream = read_stream(own, options.get("--skip", 0), place.run if of_runs else None)
            if len(stream.rows["trajectory"]):
                streams.append(replace(stream, varied=place.varied or {}))
                continue
        warnings.append(f"{own} has no measurements to average after the thermalization.")
    if not streams:
        raise InputError(warnings[0])
    if of_runs and _are_several(paths):
        scans = [streams] if len(paths) == 1 else []
        show_ensembles(ensembles_of(streams, scans), warnings, options["--json"])
    else:
        show_stream(streams[0], options["--json"])


def _are_several(paths: Sequence[Path]) -> bool:
    from prhmc.io.folders.scan import ScanFolder

    return len(paths) > 1 or ScanFolder(paths[0]).exists()


def _places(paths: Sequence[Path], options: Options) -> list[_Place]:
    """Each run, with the folder for its results."""
    from prhmc.io.folders.run import RunFolder
    from prhmc.io.folders.scan import ScanFolder
    from prhmc.io.folders.search import set_aside

    runs: dict[Path, dict[str, Any] | None] = {}
    for path in paths:
        if (scan := ScanFolder(path)).exists():
            aside = set_aside(path)
            used = (one for one in scan.manifest().results if one.folder not in aside)
            runs |= {scan.run_folder(one).path: one.values for one in used}
        else:
            runs[path] = None
    if not (out := options.get("--out")):
        return [_Place(run, RunFolder(run).measured, values) for run, values in runs.items()]
    names = [run.resolve().name for run in runs] if _are_several(paths) else [""]
    if len(set(names)) < len(names):
        raise InputError("Two of the runs have the same name, so they cannot share one --out.")
    return [_Place(run, out / name, runs[run]) for run, name in zip(runs, names, strict=True)]


def _of_runs(paths: Sequence[Path], options: Options) -> list["_Plan"]:
    from prhmc.campaign.surveys.stored_fields import fields_of_run
    from prhmc.io.folders.ladder import read_rung
    from prhmc.io.folders.measured import MeasuredFolder, MeasuredManifest
    from prhmc.io.folders.run import RunFolder

    plans, said = [], set[str]()
    for place in _places(paths, options):
        run, fields = RunFolder(place.run).parameters(), fields_of_run(RunFolder(place.run), warn)
        if run and fields.files:
            settled = with_action(options, paths[0] if place.varied else place.run, run, said.add)
            survey, rung = survey_for(settled, _SOURCES, run), read_rung(place.run)
            manifest = MeasuredManifest(run, run.lattice.size, survey, place.varied or {}, rung)
            plans.append((fields, MeasuredFolder(place.results), manifest))
        elif place.varied is not None:
            warn(f"{place.run} has no fields to measure yet.")
        elif run:
            raise InputError(f"{place.run} has no checkpoints or exports to measure.")
        else:
            raise InputError(
                f"{place.run} has no run.json or scan.json, so it is not the folder of one run or "
                "scan. To measure gauge files in it, name them all, and give --out."
            )
    for text in sorted(said):
        warn(text)
    if not plans:
        raise InputError(f"{paths[0]} has no checkpoints or exports to measure.")
    return plans


def _of_files(paths: Sequence[Path], options: Options) -> list["_Plan"]:
    from prhmc.campaign.surveys.stored_fields import fields_in_files
    from prhmc.io.folders.measured import MeasuredFolder, MeasuredManifest
    from prhmc.io.gauge.formats.recognition import read_header
    from prhmc.io.origin import stored_parameters

    out = MeasuredFolder(options["--out"])
    out.manifest()
    run = stored_parameters(paths[0]) if "--mass" in options else None
    survey = survey_for(with_action(options, paths[0], run, warn), _SOURCES)
    fields = fields_in_files(paths, out, warn)
    size = read_header(paths[0], options.get("--size")).size
    return [(fields, out, MeasuredManifest(None, size, survey, {}))]


def _as_json(survey: "Survey") -> dict[str, Any]:
    lists = {name: sorted(getattr(survey, name)) for name in ("measured", "unusable", "remaining")}
    rows = [survey.out.read(number).row for number in survey.out.trajectories()]
    return {"folder": str(survey.out.path), **lists, "fields": rows}
