"""Computing formulas on a lattice, sweep by sweep. Everything here is collective.

Each bundle's halo is fetched once, with just the tiles that later sweeps read. It travels while the
next sweep does the blocks that need none.
"""

from functools import partial

import numpy as np

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.pattern import Read
from prhmc.domain.stencil import landings
from prhmc.fields.assembler import IDLE, assemble
from prhmc.fields.sweeps import PreparedSweep
from prhmc.kernels.bundles import TILE, tally_traces
from prhmc.kernels.jit import Field, Integers
from prhmc.kernels.machine import BUNDLE, Sweep
from prhmc.kernels.simd import LANES
from prhmc.paths.schedule import Schedule, backwards, forwards, pushing
from prhmc.paths.tape import HERE, Formula


def compute(lattice: Lattice, formula: Formula, bundle: Field) -> Field:
    """The bundle of a formula's results, in the precision of its arguments."""
    return _program(lattice, forwards(formula, bundle.shape[1] // TILE), bundle).run([bundle])


def pull_back(lattice: Lattice, formula: Formula, bundles: list[Field]) -> Field:
    """The slopes of the arguments, from the arguments and the slopes of the results.

    It takes these two out of the list, so that their memory is freed as early as it can be.
    """
    schedule = backwards(formula, bundles[0].shape[1] // TILE)
    return _program(lattice, schedule, bundles[0]).run(bundles)


def push(
    lattice: Lattice, momenta: Field, step: float, loops: Formula | None, bundles: list[Field]
) -> None:
    """Add step × the force of S = Σ Re tr loops on the links, or else of their given slopes."""
    _program(lattice, pushing(loops), bundles[0]).run(bundles, momenta, step)


def sum_of_traces(lattice: Lattice, formula: Formula, bundle: Field) -> list[float]:
    """Σ_x Re tr of each of a formula's results."""
    results = compute(lattice, formula, bundle)
    slots = range(results.shape[1] // TILE)
    return [lattice.total(partial(_tally, results, slot)) for slot in slots]


def _tally(bundle: Field, slot: int, tally: Integers) -> None:
    tally_traces(tally, bundle, slot)


def _program(lattice: Lattice, schedule: Schedule, like: Field) -> "_Program":
    size = like.itemsize
    return lattice.once((schedule, size), lambda: _Program(lattice, schedule, size))


class _Program:
    """A schedule with the tables for one lattice and one precision."""

    def __init__(self, lattice: Lattice, schedule: Schedule, real_bytes: int) -> None:
        reads = dict.fromkeys(read for sweep in schedule.sweeps for read in sweep.reads)
        reached = {HERE, *(blocks for _, at in reads for blocks, _ in landings(at))}
        stencil = lattice.stencil(sorted(reached), tiled=True)
        halos, in_halo = [], []
        for nodes in schedule.bundles:
            away = [Read(nodes.index(node), at) for node, at in reads if node in nodes and any(at)]
            transfer, places = stencil.transfer(away, len(nodes))
            halos.append((transfer, bool(away)))
            in_halo.append(places)
        self.codes = [
            assemble(fusion, schedule.bundles, stencil.columns, real_bytes)
            for fusion in schedule.sweeps
        ]
        bundles = BUNDLE.new(len(schedule.bundles))
        tables = bundles, stencil.neighbours, np.vstack(in_halo), TILE * LANES * real_bytes
        # A sweep fetches the halo of one bundle. So given ones before the last have an idle sweep.
        codes = [IDLE] * (schedule.given - 1) + self.codes
        self.steps = []
        for n, code in enumerate(codes):
            sweep = Sweep(code.instructions, code.operands, code.tiles, *tables)
            prepared = PreparedSweep(sweep, code.pushes, n, *halos[n], stencil.interior)
            number = n + 1 - schedule.given
            ending = [k for k in range(n + 1) if schedule.last_readers[k] == number]
            self.steps.append((prepared, TILE * len(schedule.bundles[n + 1]), ending))

    def run(self, given: list[Field], momenta: Field | None = None, step: float = 0.0) -> Field:
        bundle, held = given.pop(0), {}
        for n, (sweep, size, ending) in enumerate(self.steps):
            if given:
                out = given.pop(0)
            elif momenta is not None and n == len(self.steps) - 1:
                out = momenta
            else:
                out = storage.empty(len(bundle), size, dtype=bundle.dtype)
            held[n], bundle = (bundle, sweep.run(bundle, out, step)), out
            for k in ending:
                del held[k]
        return bundle
