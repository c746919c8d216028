"""A Markov chain that a program drives."""

import os
import re
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from prhmc.api.arguments import as_count, as_extents, as_path
from prhmc.api.box import Box, Links, communicator, gauge_field
from prhmc.api.communicators import free_when_dropped, make_room
from prhmc.campaign.runs.opening import open_recorder
from prhmc.campaign.runs.recorder import Recorder
from prhmc.campaign.runs.start import new_chain
from prhmc.domain import storage
from prhmc.domain.ranks import on_all, on_root
from prhmc.domain.rng import Rng
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField, as_numbers, to_storage_order
from prhmc.io.folders.csv_tables import OWN_NAME, RESERVED
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import read_run_file, validate
from prhmc.kernels.jit import Field
from prhmc.update.protocol import Row


class Chain(Box):
    """A Markov chain of gauge fields. Creating it and calling its methods are collective.

    Use it in a `with` block, or call `close` at the end.

    Parameters
    ----------
    parameters
        The path of a run file, or nested dictionaries with the same tables and keys.
    out
        A run folder to keep the chain in, as `prhmc run` does. If it holds a chain already, that
        one is continued. Without it the chain writes no files.
    comm
        The ranks that share the lattice. The default is all of them.
    grid
        The number of ranks along x, y, z and t. The default has the smallest halo.
    trajectory
        How many trajectories the chain has behind it. With `run.start` naming the links at that
        point, the chain goes on exactly as if it had not been stopped. A chain that tunes itself
        also needs its choices: start from a run's checkpoint, or give its `parameters`.
    """

    def __init__(
        self,
        parameters: str | os.PathLike[str] | Mapping[str, Any],
        *,
        out: str | os.PathLike[str] | None = None,
        comm: MPI.Intracomm | None = None,
        grid: Sequence[int] | None = None,
        trajectory: int = 0,
    ) -> None:
        comm, grid = communicator(comm), as_extents(grid, "grid")
        trajectory = as_count(trajectory, "trajectory")
        if isinstance(parameters, Mapping):
            settings = validate(parameters)
        else:
            path = as_path(parameters, "parameters, unless it is a dictionary,")
            settings = on_root(comm, lambda: read_run_file(path))
        self._resources, self._measurements = ExitStack(), dict[str, _Own]()
        self._recorder: Recorder | None = None
        changes: list[str] = []
        make_room(comm)
        if out is None:
            self._chain = new_chain(settings, comm, grid, trajectory)
            self._resources.enter_context(self._chain.links.lattice)
        else:
            if trajectory:
                raise InputError("trajectory cannot go with out: the folder knows where it stands.")
            for caution in settings.cautions():
                warnings.warn(caution, stacklevel=2)
            folder = RunFolder(as_path(out, "out").absolute())  # The program may change its folder.
            opening = open_recorder(settings, folder, comm, grid, warnings.warn)
            self._recorder, changes = self._resources.enter_context(opening)
            self._chain = self._recorder.chain
            del self._recorder.earlier  # It may be large, and only `prhmc run` judges it.
            weakref.finalize(self, self._recorder.lock.release)
        self._lattice = self._chain.links.lattice
        free_when_dropped(self._lattice, comm)
        for change in changes:
            warnings.warn(f"The chain goes on with a changed {change}.", stacklevel=2)

    @property
    def trajectory(self) -> int:
        """The number of trajectories so far, thermalisation included."""
        return self._chain.trajectory

    @property
    def thermalizing(self) -> bool:
        """Whether the next trajectory still belongs to the thermalisation."""
        return self._chain.trajectory < self._chain.parameters.run.warm_up

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings in force, laid out like a run file. After thermalisation they are final."""
        settings = self._chain.tuner.settings.written_out(self._chain.plans)
        return settings.model_dump(mode="json", exclude_none=True)

    @property
    def tables(self) -> dict[str, list[dict[str, float]]]:
        """The last trajectory's rows of each table that was due, such as "flow" or "density"."""
        return self._chain.reading.tables

    @property
    def links(self) -> Links:
        """A copy of this rank's links. Assigning to it replaces them, and is collective."""
        return self._chain.links.to_numpy()

    @links.setter
    def links(self, links: ArrayLike) -> None:
        self._require_open()
        self._require_no_folder("Assigning links", "To start from them, name a file in run.start.")
        self._chain.links = gauge_field(self._lattice, links)

    def step(self) -> Row:
        """Run one trajectory, and return its row of the history as a dictionary."""
        self._require_open()
        if recorder := self._recorder:
            recorder.prepare()
        try:
            row = self._chain.step()
        except RunError as error:
            if recorder:
                recorder.close_after(error)
            raise
        own: Row | None = None
        try:
            own = {name: self._measure(name) for name in self._measurements}
        finally:
            if recorder and (own is not None or self._alone):
                recorder.record(row, own)
        if row["violation"]:
            news = f"Trajectory {self.trajectory} is a violation, so the chain is not exact."
            warnings.warn(f"{news} Raise the degree or md.steps.", stacklevel=2)
        return row | own

    def add_measurement(
        self, name: str, function: Callable[[Links], float], every: int = 1
    ) -> None:
        """Put `function(links)` under `name` in the row of every `every`-th trajectory.

        A chain with a folder also stores the values, where `load_run` finds them. They must then be
        real numbers, and the same on every rank.
        """
        taken = [*self._chain.columns, *self._measurements]
        if name in taken or (self._recorder and name in RESERVED):
            raise InputError(f"There is a column or table {name!r} already. Choose another name.")
        if self._recorder and not (isinstance(name, str) and re.fullmatch(OWN_NAME, name)):
            raise InputError(f"{name!r} will name a file, so use only letters, digits and _.")
        if not callable(function):
            raise InputError(f"The measurement {name!r} needs a function of the links.")
        self._measurements[name] = _Own(function, as_count(every, "every", 1))

    def add_term(self, value: Callable[[Links], float], force: Callable[[Links], Links]) -> None:
        """Add a term to the action. Its force is computed on the coarsest time scale.

        Parameters
        ----------
        value
            Gives the term S of the whole lattice, the same on every rank: use `sum`.
        force
            Gives traceless Hermitian matrices F, shaped like the links, such that
            dS/dε = −Σ tr(P F) under U → exp(iεP) U.
        """
        self._require_no_folder("A term of your own", "Store its links with write_gauge.")
        if not (callable(value) and callable(force)):
            raise InputError("A term needs two functions of the links: its value and its force.")
        self._chain.add_term(_UserTerm(value, force))

    def close(self) -> None:
        """Write a last checkpoint if there is a folder, and release it and the communicator."""
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        recorder, self._recorder = self._recorder, None
        with self._resources:
            if recorder and recorder.has_news and (error is None or self._alone):
                recorder.save()

    @property
    def _alone(self) -> bool:
        """If not, an exception may be this rank's alone, so nothing collective may follow it."""
        return self.grid == (1, 1, 1, 1)

    def _measure(self, name: str) -> float | None:
        (function, every), links = self._measurements[name], self._chain.links
        if self.trajectory % every:
            return None
        value = function(links.to_numpy())
        return (
            _shared_number(links, value, f"The measurement {name!r}") if self._recorder else value
        )

    def _require_no_folder(self, what: str, remedy: str) -> None:
        if self._recorder:
            raise InputError(
                f"{what} cannot go with out, because the folder would then not hold the chain that "
                f"its parameters describe. {remedy}"
            )


class _Own(NamedTuple):
    function: Callable[[Links], float]
    every: int


def _shared_number(links: GaugeField, value: Any, what: str) -> float:
    """Collective."""

    def checked() -> float:
        number = as_numbers(value, what)
        if number.size != 1 or np.iscomplexobj(number):
            raise InputError(f"{what} must be one real number.")
        return float(number.item())

    comm = links.lattice.comm
    values = comm.allgather(on_all(comm, checked))
    if not np.array_equal(values, values[:1] * len(values), equal_nan=True):
        raise InputError(f"{what} differs between ranks. Add it up with Chain.sum.")
    return values[0]


@dataclass(frozen=True)
class _UserTerm:
    """A `Term` made of two functions of NumPy arrays."""

    action: Callable[[Links], float]
    force: Callable[[Links], Links]

    def refresh(self, links: GaugeField, rng: Rng) -> None:
        pass

    def value(self, links: GaugeField) -> float:
        return _shared_number(links, self.action(links.to_numpy()), "A term's value")

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        lattice, given = links.lattice, self.force(links.to_numpy())
        force = on_all(lattice.comm, lambda: to_storage_order(lattice, given))
        # Any other part would leave SU(3), and the trajectory would not be reversible.
        trace = np.abs(np.einsum("...ii", force)).max()
        stray = max(trace, np.abs(force - force.conj().swapaxes(-1, -2)).max())
        if lattice.largest(float(stray)) > 1e-10 * max(1, lattice.largest(np.abs(force).max())):
            raise InputError("A term's force must be traceless and Hermitian.")
        momenta += step * storage.from_rows(force, lattice.blocks)
