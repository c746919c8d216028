"""What a run or a scan has stored. It needs no MPI, except where it says so."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prhmc.analysis.reading import OWN_PREFIX
from prhmc.analysis.scans.ensembles import Ensemble, is_scan, sort_into_points, streams_of_scan
from prhmc.analysis.streams import Stream, read_stream
from prhmc.api.arguments import as_count, as_path
from prhmc.api.lookup import Averages
from prhmc.errors import InputError
from prhmc.io.folders.contents import RunContents, add_measurements
from prhmc.io.folders.csv_tables import OWN
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.gauge.checkpoint_file import read_all_links
from prhmc.job import launcher
from prhmc.observables.released import as_long_table
from prhmc.statistics.series import Columns

if TYPE_CHECKING:
    from mpi4py import MPI
    from pyerrors import Obs

    from prhmc.api.dirac import Dirac

Links = NDArray[np.complex128]


def load_run(path: str | os.PathLike[str]) -> "Run | Scan":
    """Open the folder of a run or of a scan, which may still be running. Nothing is changed.

    It also opens a folder that `prhmc measure` has filled.

    Returns
    -------
    Run or Scan
        Whichever the folder holds, as it is at this moment.
    """
    path = as_path(path, "path").resolve()
    if is_scan(path):
        return _read_scan(path)
    if not (MeasuredFolder(path).exists() or RunFolder(path).parameters()):
        reason = "has no run.json or scan.json" if path.is_dir() else "is not a folder"
        raise InputError(f"{path} {reason}, so it holds no run.")
    return Run(read_stream(path))


class Run:
    """One stored chain, as `load_run` returns it."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._folder, self._averages = (
            stream,
            RunFolder(stream.path),
            Averages([stream]),
        )
        self._files = self._folder.stored_fields()
        self._newest = max(self._folder.checkpoints(), default=np.inf)

    def __repr__(self) -> str:
        count, parameters = len(self.history["trajectory"]), self._stream.parameters
        physics = parameters.describe() if parameters else "another code's"
        rows = "trajectories" if self._stream.has_updates else "fields"
        return f"<Run {self.path}: {physics}, {count} {rows}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self._folder.path

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings in force, laid out like a run file."""
        if not self._stream.parameters:
            return {"lattice": {"size": list(self.size)}}
        return self._stream.parameters.model_dump(mode="json", exclude_none=True)

    @property
    def size(self) -> tuple[int, ...]:
        """The lattice's extents x, y, z, t."""
        parameters = self._stream.parameters
        return parameters.lattice.size if parameters else self._stream.whole.parts[0].context.size

    @property
    def problems(self) -> list[dict[str, Any]]:
        """What `prhmc analyze` finds wrong, each with its `kind` and `message`."""
        return [asdict(problem) for problem in self._stream.health.problems]

    @property
    def history(self) -> Columns:
        """Each column of history.csv as an array, thermalisation included. Gaps are NaN."""
        return {k: c for k, c in self._stream.history.items() if not k.startswith(OWN_PREFIX)}

    @cached_property
    def tables(self) -> dict[str, Columns]:
        """The other tables that have rows, such as "pion", and your own measurements."""
        tables, contents = {}, RunContents(self._folder.settings(), self.history)
        add_measurements(contents, self._folder)
        for note in contents.notes:
            warnings.warn(note, stacklevel=3)
        for name, columns in contents.tables.items():
            if len(columns["trajectory"]):
                own = name.removeprefix(OWN)
                tables[own] = {own if k == "value" else k: c for k, c in columns.items()}
        for samples in self._stream.whole.samples:
            csv = samples.measurement.in_csv
            name = csv.table if csv else samples.measurement.title
            if name and name not in tables:
                tables[name] = as_long_table(samples)
        return tables

    def obs(self, column: str | Mapping[int, float], *, skip: int = 0, **labels: float) -> "Obs":
        """An estimate from the part after the thermalisation, as a `pyerrors.Obs`.

        It has the mean and the error that `prhmc analyze` prints, and knows how it is correlated
        with others.

        Parameters
        ----------
        column
            Any name that `prhmc analyze` prints, such as "t0", or a column of the history or of a
            table. Or else your own numbers, as a dictionary by trajectory.
        skip
            How many more trajectories to leave out.
        **labels
            Which point of a curve or row of a table is meant, as in `obs("correlator", t=2)`,
            `obs("energy", time=1.0)` or `obs("wilson_loops", r=2, t=3)`.
        """
        return self._averages.obs(column, skip, labels)

    @property
    def stored(self) -> list[int]:
        """The trajectories after the thermalisation whose links are in a checkpoint or export."""
        settled = set(self._stream.rows["trajectory"].tolist())
        # Exports that follow the newest checkpoint may be made anew.
        return [n for n in self._files if n in settled and n <= self._newest]

    def links(
        self,
        trajectory: int,
        *,
        comm: "MPI.Intracomm | None" = None,
        grid: Sequence[int] | None = None,
    ) -> Links:
        """The verified links of a stored trajectory.

        Under a launcher such as mpirun, or with `comm`, this is collective and gives this rank's
        box, as `read_gauge` does. Exports in other codes' formats need an MPI library too.
        """
        path = _as_on_root(partial(self._file, trajectory), comm, grid)
        if path.suffix == ".h5" and _is_alone(comm, grid):
            return read_all_links(path, self.size)
        from prhmc.api.gauge_files import read_gauge

        return read_gauge(path, comm=comm, grid=grid, size=self.size)

    def fields(
        self, *, comm: "MPI.Intracomm | None" = None, grid: Sequence[int] | None = None
    ) -> Iterator[tuple[int, Links]]:
        """Each trajectory of `stored` with its `links`, read one at a time."""
        for trajectory in _as_on_root(lambda: self.stored, comm, grid):
            yield trajectory, self.links(trajectory, comm=comm, grid=grid)

    def dirac(
        self, links: ArrayLike, quark: int = 0, *, comm: "MPI.Intracomm | None" = None
    ) -> "Dirac":
        """The `Dirac` operator of one of the run's own quarks. Collective, and it needs MPI."""
        from prhmc.api.dirac import Dirac

        parameters = self._stream.parameters
        quarks = parameters.quarks if parameters else ()
        if not parameters or as_count(quark, "quark") >= len(quarks):
            raise InputError(
                f"The run has {len(quarks)} quark(s), so there is no quark {quark}. They count "
                "from 0. For any other mass use prhmc.Dirac."
            )
        keys = parameters.fermions.model_dump()
        keys |= quarks[quark].model_dump(include={"mass", "naik_epsilon", "imaginary_mu", "charge"})
        if not keys["charge"]:
            del keys["magnetic_flux"]
        return Dirac(links, comm=comm, size=self.size, **keys)

    def _file(self, trajectory: int) -> Path:
        if as_count(trajectory, "trajectory") not in self._files:
            raise InputError(f"{self.path} has no links of trajectory {trajectory}: see `stored`.")
        return self._files[trajectory][0]


def _is_alone(comm: Any, grid: Any) -> bool:
    return comm is None and grid is None and launcher.size() == 1


def _as_on_root(task: Callable[[], Any], comm: Any, grid: Any) -> Any:
    """The ranks may have seen a running job's folder at different moments. Collective."""
    if _is_alone(comm, grid):
        return task()
    from prhmc.api.box import communicator
    from prhmc.domain.ranks import on_root

    return on_root(communicator(comm), task)


@dataclass(frozen=True)
class Point:
    """The streams of a scan that have the same physics.

    Attributes
    ----------
    values
        The keys that tell it from the scan's other points, such as `{"gauge.beta": 5.04}`.
    runs
        Its streams.
    """

    values: dict[str, Any]
    runs: list[Run]
    _in_its_scan: Ensemble | None = field(default=None, repr=False, compare=False)

    @cached_property
    def _streams(self) -> list[Stream]:
        return [run._stream for run in self.runs]

    @cached_property
    def _averages(self) -> Averages:
        return Averages(self._streams)

    @cached_property
    def problems(self) -> list[dict[str, Any]]:
        """As for a `Run`. They also tell whether the streams disagree, or a ladder is unsound."""
        point = self._in_its_scan or Ensemble(self._streams, {})
        return [asdict(problem) for problem in point.health.problems]

    def obs(self, column: str, *, skip: int = 0, **labels: float) -> "Obs":
        """As for a `Run`, with the streams as pyerrors' replicas. It warns if they disagree."""
        if not isinstance(column, str):
            raise InputError(
                "A point's obs takes a column's name. Give numbers to one of its runs."
            )
        for problem in self.problems:
            if problem["kind"] == "streams-disagree":
                warnings.warn(problem["message"], stacklevel=2)
        return self._averages.obs(column, skip, labels)


@dataclass(frozen=True)
class Scan:
    """A stored scan, as `load_run` returns it.

    Attributes
    ----------
    path
        Its folder.
    parameters
        Those of its first point, laid out like a run file.
    points
        In the order of their values. Chains that have not got past the thermalisation are left out,
        and so are replicas with a defect.
    """

    path: Path
    parameters: dict[str, Any]
    points: list[Point]

    @property
    def runs(self) -> list[Run]:
        """The chains of all its points."""
        return [run for point in self.points for run in point.runs]


def _read_scan(path: Path) -> Scan:
    points = []
    for point in sort_into_points(streams_of_scan(path, 0, lambda _: None)):
        varied = {k: v for k, v in point.streams[0].varied.items() if not k.startswith("run.")}
        points.append(Point(varied | point.values, [*map(Run, point.streams)], point))
    if (scan := ScanFolder(path)).exists():
        return Scan(path, scan.manifest().parameters, points)
    return Scan(path, points[0].runs[0].parameters if points else {}, points)
