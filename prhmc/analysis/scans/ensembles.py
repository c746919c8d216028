"""Sorting run folders into points: the streams of one ensemble each. It needs no MPI."""

import json
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from prhmc.analysis.dataset import Dataset, join_datasets
from prhmc.analysis.health.agreement import judge_together
from prhmc.analysis.health.problem import KINDS, Problem
from prhmc.analysis.health.verdict import Health
from prhmc.analysis.reducer import reduce
from prhmc.analysis.results import Results
from prhmc.analysis.scans.ladders import Ladder, is_physical
from prhmc.analysis.scans.tempered import LadderSet
from prhmc.analysis.streams import Stream, read_stream
from prhmc.errors import InputError
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.folders.search import SearchFolder, set_aside
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Keys
from prhmc.parameters.physics import differences, inexact_keys, physics

BETA, SIZE = "gauge.beta", "lattice.size"
UNPHYSICAL = "only serves a ladder, as a replica with a defect or as a pilot, and gives no results."


@dataclass(frozen=True)
class Ensemble:
    streams: Sequence[Stream]
    values: Keys  # of the keys that tell it from the other points
    chains: int = 1  # of all those points. Each is one more chance of a false alarm.
    located: bool = False  # whether `prhmc scan --locate` has put it next to a peak
    tempering: LadderSet | None = None  # of all those points

    @property
    def parameters(self) -> Parameters:
        assert self.streams[0].parameters
        return self.streams[0].parameters

    @property
    def name(self) -> str:
        return spell(self.values) or self.parameters.describe()

    @cached_property
    def dataset(self) -> Dataset:
        return join_datasets([stream.dataset for stream in self.streams])

    @cached_property
    def results(self) -> Results:
        estimates = reduce(self.dataset) if len(self.streams) > 1 else self.streams[0].estimates
        health = judge_together(self.streams, self.dataset, estimates, self.chains)
        problems = health.problems
        if self.tempering and self.tempering.judges_the_drift_of(self.streams):
            problems = [problem for problem in problems if problem.kind != "unthermalized"]
        problems = sorted(problems + self.shared_problems, key=lambda p: [*KINDS].index(p.kind))
        health = replace(health, problems=problems)
        return Results(self.dataset, estimates, health, self.streams[0].parameters)

    @cached_property
    def shared_problems(self) -> list[Problem]:
        """Those of its ladders."""
        return self.tempering.problems_of(self.streams) if self.tempering else []

    @property
    def health(self) -> Health:
        return self.results.health


def spell(values: Keys) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def problems_of(points: Sequence[Ensemble]) -> list[Problem]:
    """Those of all the points, each under the name of its own, and then those of their ladders."""
    own = [
        replace(problem, message=f"At {point.name}: {problem.message}")
        for point in points
        for problem in point.health.problems
        if problem not in point.shared_problems
    ]
    return [*own, *dict.fromkeys(each for point in points for each in point.shared_problems)]


def ladders_of(points: Sequence[Ensemble]) -> list[Ladder]:
    """Of points that were sorted together."""
    return points[0].tempering.reports if points and points[0].tempering else []


def describe_problems(problems: Sequence[Problem]) -> list[str]:
    if not problems:
        return ["All points are healthy."]
    return ["Not all points are healthy.", *(f"  {p.kind}: {p.message}" for p in problems)]


def read_run(path: Path, skip: int) -> Stream:
    """One that has something to average."""
    stream = read_stream(path, skip)
    if not is_physical(stream):
        raise InputError(f"{path} {UNPHYSICAL} Analyze the folder of its scan.")
    if not len(stream.rows["trajectory"]):
        raise InputError(f"{path} has no trajectories to average after its thermalization.")
    return stream


def read_points(paths: Sequence[Path], skip: int, warn: Callable[[str], None]) -> list[Ensemble]:
    """From the folders of runs, of scans and of `prhmc measure`."""
    streams, scans = list[Stream](), []
    for path in paths:
        if is_scan(path):
            scans.append(streams_of_scan(path, skip, warn))
        streams += scans[-1] if is_scan(path) else [read_run(path, skip)]
    if not streams and set_aside(paths[0]):
        raise InputError(
            f"The search in {paths[0]} keeps no point so far, and `prhmc status` tells why. To "
            "analyze the chains that it has set aside, name their own folders."
        )
    if not streams:
        raise InputError(f"{paths[0]} has no trajectories to average after its thermalization.")
    return [replace(point, located=_is_located(point)) for point in ensembles_of(streams, scans)]


def _is_located(point: Ensemble) -> bool:
    paths = (stream.path.resolve() for stream in point.streams)
    return any(SearchFolder(p.parent).exists() and p.name not in set_aside(p.parent) for p in paths)


def ensembles_of(streams: Sequence[Stream], scans: Sequence[Sequence[Stream]]) -> list[Ensemble]:
    """If they may be analysed together. `scans` has those of the streams that belong to each."""
    if not (physical := [*filter(is_physical, streams)]):
        raise InputError(f"{streams[0].name} {UNPHYSICAL}")
    free = {BETA, SIZE}
    for own in scans:
        # Other keys may follow from the varied ones, as an automatic naik_epsilon does.
        free |= {key for stream in own for key in stream.varied}
        free |= _differing([physics(_parameters(stream)) for stream in own])
    _require_same_physics(physical, free)
    points = sort_into_points(physical)
    for point in points:
        _require_own_seeds(point)
    return points


def sort_into_points(streams: Sequence[Stream]) -> list[Ensemble]:
    """In the order of their values, with β changing fastest. Only physical streams count."""
    streams = [*filter(is_physical, streams)]
    ensembles = [_ensemble(stream) for stream in streams]
    keys = sorted(_differing(ensembles), key=lambda key: (key == BETA, key))
    groups = grouped(zip(ensembles, streams, strict=True))
    tempering = LadderSet([group for _, group in groups])
    points = [
        Ensemble(group, {key: shared.get(key) for key in keys}, len(streams), tempering=tempering)
        for shared, group in groups
    ]
    return sorted(points, key=lambda point: [_rank(value) for value in point.values.values()])


def grouped(pairs: Iterable[tuple[Keys, Any]]) -> list[tuple[Keys, list[Any]]]:
    """Each set of values once, with the things that have it."""
    groups: dict[str, tuple[Keys, list[Any]]] = {}
    for values, thing in pairs:
        groups.setdefault(json.dumps(values, sort_keys=True), (values, []))[1].append(thing)
    return list(groups.values())


def _differing(tables: Sequence[Keys]) -> set[str]:
    return {key for other in tables for key in differences(tables[0], other)}


def _rank(value: Any) -> tuple[list[float], str]:
    """For sorting values of any kind."""
    parts = value if isinstance(value, list) else [value]
    return [part for part in parts if isinstance(part, int | float)], str(value)


def is_scan(path: Path) -> bool:
    """Or a folder with the measurements of one."""
    return ScanFolder(path).exists() or bool(_measured_chains(path))


def _measured_chains(path: Path) -> list[Path]:
    if RunFolder(path).in_use() or not path.is_dir():
        return []
    return sorted(chain for chain in path.iterdir() if MeasuredFolder(chain).exists())


def streams_of_scan(path: Path, skip: int, warn: Callable[[str], None]) -> list[Stream]:
    """Those that have something to average. Its chains may not all have begun."""
    chains: dict[Path, Keys] = {chain: {} for chain in _measured_chains(path)}
    if (scan := ScanFolder(path)).exists():
        chains = {scan.run_folder(one).path: one.values for one in scan.manifest().results}
    streams, young, aside = [], [], set_aside(path)
    for chain, values in chains.items():
        if chain.name in aside:
            continue
        begun = RunFolder(chain).history.exists() or MeasuredFolder(chain).trajectories()
        stream = read_stream(chain, skip) if begun else None
        if stream and not is_physical(stream):
            continue
        if stream and len(stream.rows["trajectory"]):
            streams.append(replace(stream, varied=values or stream.varied))
        else:
            young.append(chain.name)
    if young:
        warn(f"These chains of {path} have nothing to average yet: {', '.join(young)}.")
    return streams


def _parameters(stream: Stream) -> Parameters:
    if not stream.parameters:
        raise InputError(f"{stream.name} has no run.json, so its physics is unknown.")
    return stream.parameters


def _ensemble(stream: Stream) -> Keys:
    """Chains that differ only in keys of [run], such as their start, are streams of one point."""
    parameters = _parameters(stream)
    keys = {key: value for key, value in stream.varied.items() if not key.startswith("run.")}
    if stream.is_inexact:
        keys |= inexact_keys(parameters)
        keys["accept.method"] = "none"  # It may have been changed since.
    return keys | physics(parameters)


def _require_same_physics(streams: Sequence[Stream], free: Collection[str]) -> None:
    first = physics(_parameters(streams[0]))
    for stream in streams[1:]:
        found = differences(first, physics(_parameters(stream)))
        if refused := [text for key, text in found.items() if key not in free]:
            raise InputError(
                f"{streams[0].name} and {stream.name} cannot be joined, because their physics "
                f"differs: {'; '.join(refused)}. Only beta, the size and the keys of a scan may "
                "differ. Analyze them one by one."
            )


def _require_own_seeds(point: Ensemble) -> None:
    seen: dict[int, Stream] = {}
    for stream in point.streams:
        seed = _parameters(stream).run.seed
        if (first := seen.setdefault(seed, stream)) is stream:
            continue
        if first.path.samefile(stream.path):
            raise InputError(f"{stream.name} is given twice. Its trajectories count only once.")
        raise InputError(
            f"{first.name} and {stream.name} cannot be joined, because both have run.seed = "
            f"{seed}. They use the same random numbers, so they are not independent. Leave one "
            "out, and give every new stream a seed of its own."
        )
