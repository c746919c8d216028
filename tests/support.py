"""Moving whole test fields in and out of prhmc's layout, and running its command line."""

import csv
import json
import os
import subprocess
import sys

import h5py
import numpy as np

from prhmc.campaign.runs.continuation import new_setup
from prhmc.cli import main
from prhmc.domain import storage
from prhmc.domain.sites import EVEN
from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import QuarkSpace
from prhmc.io.runfile import validate
from prhmc.operators.staggered import Fermions
from prhmc.paths.quarks import QUARK_ACTIONS
from prhmc.tuning.tuner import Tuner
from prhmc.update.chain import MarkovChain
from tests import oracles

SMALL = {
    "lattice": {"size": [2, 2, 2, 4]},
    "gauge": {"beta": 5.0},
    "quarks": [{"mass": 0.5, "flavors": 2}],
    "md": {"steps": 4},
    "run": {"thermalization": 2, "trajectories": 5, "checkpoint_every": 3},
}
QUENCHED = {name: table for name, table in SMALL.items() if name != "quarks"}


def my_rows(lattice, whole, sites=None):
    """This rank's sites of a whole field, in storage order."""
    index = lattice.global_index(lattice.sites if sites is None else sites)
    return np.ascontiguousarray(whole.reshape(lattice.volume, *whole.shape[4:])[index])


def my_box(box, whole):
    """This rank's part of a whole field, for a `Chain` or a `Dirac`."""
    extents = np.floor_divide(box.size, box.grid)
    return whole[tuple(slice(o, o + n) for o, n in zip(box.origin, extents, strict=True))[::-1]]


def gather(lattice, rows, sites=None):
    """The whole field, with zeros on the sites that the rows do not cover."""
    index = lattice.global_index(lattice.sites if sites is None else sites)
    whole = np.zeros((lattice.volume, *rows.shape[1:]), dtype=rows.dtype)
    for where, values in lattice.comm.allgather((index, rows[: len(index)])):
        whole[where] = values
    return whole.reshape(*lattice.size[::-1], *rows.shape[1:])


def gauge_field(lattice, whole):
    return GaugeField.from_rows(lattice, my_rows(lattice, whole))


def gather_matrices(lattice, field):
    """The whole of a field that is laid out like the links."""
    return gather(lattice, storage.to_rows(field, 4, 3, 3))


def bundle_of(lattice, whole, dtype=np.float64):
    """A field of shape (t, z, y, x, matrix, 3, 3) as programs take it."""
    reals = my_rows(lattice, whole).view(np.float64).reshape(lattice.blocks, 16, -1)
    return storage.copy(reals.swapaxes(1, 2).reshape(lattice.blocks, -1, 8), dtype)


def gather_bundle(lattice, bundle):
    reals = np.array(bundle.reshape(lattice.blocks, -1, 16).swapaxes(1, 2), np.float64, order="C")
    return gather(lattice, reals.view(np.complex128).reshape(len(lattice.sites), -1, 3, 3))


def fermions_on(lattice, action="one-link"):
    return Fermions(QUARK_ACTIONS[action](), lattice)


def quark_field(space, whole, parity=EVEN):
    lattice = space.lattice
    return storage.from_rows(my_rows(lattice, whole, lattice.parities[parity]), lattice.blocks)


def unit_vectors(lattice):
    """All those on the even sites, in lists of eight."""
    space = QuarkSpace(lattice)
    shape = (*lattice.size[::-1], 3)
    for places in np.flatnonzero(oracles.parity_mask(shape, EVEN)).reshape(-1, 8):
        units = np.arange(3 * lattice.volume) == places[:, None]
        yield [quark_field(space, unit.reshape(shape).astype(complex)) for unit in units]


def gather_quarks(lattice, field, parity):
    return gather(lattice, storage.to_rows(field, 3), lattice.parities[parity])


def dense_vector(space, field, parity=EVEN):
    """A quark field as the dense oracles index it."""
    whole = gather_quarks(space.lattice, field, parity)
    return whole.ravel()[oracles.parity_mask(whole.shape, parity)]


def make_chain(links, beta=5.0, **tables):
    tables = {"run": {"thermalization": 0}} | tables
    gauge = {"beta": beta} | tables.get("gauge", {})
    parameters = validate(tables | {"lattice": {"size": links.lattice.size}, "gauge": gauge})
    settings, plans, _ = new_setup(parameters)
    return MarkovChain(Tuner(settings), plans, links)


def write_run_file(path, **tables):
    lines = []
    for name, content in tables.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    path.write_text("\n".join(lines) + "\n")
    return path


def finished_run(folder, **tables):
    run_file = write_run_file(folder / "run.toml", **tables)
    assert main(["run", str(run_file), "--out", str(folder)]) == 0
    return folder


def read_or_refuse(path, read):
    """What `read` gives, or None if it refuses the file in one line that begins with its name."""
    try:
        return read(path)
    except InputError as error:
        refusal = str(error)
    assert refusal.startswith(str(path))
    assert refusal.isprintable()
    return None


def command(*arguments, ranks=1, program=("-m", "prhmc")):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *program, *map(str, arguments)]


def environment(**extra):
    """Python's copy of the environment lacks what this process's own MPI has added to it."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return os.environ | {"PATH": path} | extra


def prhmc(*arguments, ranks=1, status=0, program=("-m", "prhmc"), timeout=600, **variables):
    """Run the command line in new processes, and check its exit status."""
    result = subprocess.run(
        command(*arguments, ranks=ranks, program=program),
        env=environment(**variables),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=timeout,
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result


def history_rows(folder):
    """The history as text, without the timings."""
    with (folder / "history.csv").open() as file:
        return [{k: v for k, v in row.items() if k != "seconds"} for row in csv.DictReader(file)]


def final_links(folder):
    with h5py.File(max((folder / "checkpoints").glob("*.h5"))) as file:
        return file["links"][...]


def assert_same_chain(folder, reference):
    assert history_rows(folder) == history_rows(reference)
    for name in "flow.csv", "pion.csv", "susceptibility.csv", "density.csv":
        found, expected = (p.exists() and p.read_text() for p in (folder / name, reference / name))
        assert found == expected
    assert final_links(folder).tobytes() == final_links(reference).tobytes()


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
