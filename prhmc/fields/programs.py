"""Computing formulas on a lattice, sweep by sweep. Everything here is collective.

Each bundle's halo is fetched once, with just the tiles that later sweeps read. It travels while the
next sweep does the blocks that need none.
"""

from functools import partial

import numpy as np

from prhmc.domain import storage
from prhmc.domain.halo import HaloTransfer
from prhmc.domain.lattice import Lattice
from prhmc.domain.pattern import Read
from prhmc.domain.stencil import landings
from prhmc.fields.assembler import assemble
from prhmc.kernels.bundles import TILE, tally_traces
from prhmc.kernels.jit import Field, Integers
from prhmc.kernels.machine import BUNDLE, Sweep, run_sweep
from prhmc.kernels.simd import LANES
from prhmc.paths.schedule import Schedule, backwards, forwards, pushing
from prhmc.paths.tape import HERE, Formula


def compute(lattice: Lattice, formula: Formula, bundle: Field) -> Field:
    """The bundle of a formula's results, in the precision of its arguments."""
    return _run(lattice, forwards(formula, bundle.shape[1] // TILE), [bundle])


def pull_back(lattice: Lattice, formula: Formula, bundles: list[Field]) -> Field:
    """The slopes of the arguments, from the arguments and the slopes of the results.

    It takes these two out of the list, so that their memory is freed as early as it can be.
    """
    return _run(lattice, backwards(formula, bundles[0].shape[1] // TILE), bundles)


def push(
    lattice: Lattice, momenta: Field, step: float, loops: Formula | None, bundles: list[Field]
) -> None:
    """Add step × the force of S = Σ Re tr loops on the links, or else of their given slopes."""
    _run(lattice, pushing(loops), bundles, momenta, step)


def sum_of_traces(lattice: Lattice, formula: Formula, bundle: Field) -> list[float]:
    """Σ_x Re tr of each of a formula's results."""
    results = compute(lattice, formula, bundle)
    slots = range(results.shape[1] // TILE)
    return [lattice.total(partial(_tally, results, slot)) for slot in slots]


def _tally(bundle: Field, slot: int, tally: Integers) -> None:
    tally_traces(tally, bundle, slot)


def _run(
    lattice: Lattice,
    schedule: Schedule,
    given: list[Field],
    momenta: Field | None = None,
    step: float = 0.0,
) -> Field:
    dtype = given[0].dtype
    program = lattice.once((schedule, dtype), lambda: _Program(lattice, schedule, dtype.itemsize))
    return program.run(given, momenta, step)


class _Program:
    """A schedule with the tables for one lattice and one precision."""

    def __init__(self, lattice: Lattice, schedule: Schedule, real_bytes: int) -> None:
        reads = dict.fromkeys(read for sweep in schedule.sweeps for read in sweep.reads)
        reached = {HERE, *(blocks for _, at in reads for blocks, _ in landings(at))}
        self.schedule, self.stencil = schedule, lattice.stencil(sorted(reached), tiled=True)
        self.transfers: list[HaloTransfer | None] = []
        in_halo = []
        for nodes in schedule.bundles:
            away = [Read(nodes.index(node), at) for node, at in reads if node in nodes and any(at)]
            transfer, places = self.stencil.transfer(away, len(nodes))
            self.transfers.append(transfer if away else None)
            in_halo.append(places)
        self.in_halo = np.vstack(in_halo)
        self.codes = [
            assemble(fusion, schedule.bundles, self.stencil.columns, real_bytes)
            for fusion in schedule.sweeps
        ]

    def run(self, given: list[Field], momenta: Field | None, step: float) -> Field:
        dtype, blocks, stencil = given[0].dtype, len(given[0]), self.stencil
        tables = stencil.order, stencil.neighbours, self.in_halo, TILE * LANES * dtype.itemsize
        table, held = BUNDLE.new(len(self.schedule.bundles)), dict[int, list[Field]]()

        def hold(n: int, bundle: Field) -> None:
            held[n], table[n] = [bundle], (storage.address(bundle), bundle.strides[0], 0)

        while given:
            hold(len(given) - 1, given.pop())
        for number, code in enumerate(self.codes):
            new, arrive = self.schedule.given + number, _nothing
            for n in range(new - 1 if number else 0, new):
                if transfer := self.transfers[n]:
                    arrive()
                    held[n].append(transfer.start(held[n][0].reshape(-1, TILE, LANES)))
                    table["halo"][n] = storage.address(held[n][1]) if len(transfer.items) else 0
                    arrive = partial(transfer.finish, held[n][1])
            if momenta is not None and code is self.codes[-1]:
                hold(new, momenta)
                code.instructions["x"][code.pushes] = step
            else:
                hold(
                    new, storage.empty(blocks, TILE * len(self.schedule.bundles[new]), dtype=dtype)
                )
            sweep = Sweep(code.instructions, code.operands, *tables)
            run_sweep(sweep, table, code.tiles, 0, stencil.interior)
            arrive()
            run_sweep(sweep, table, code.tiles, stencil.interior, blocks)
            for n in range(new):
                if self.schedule.last_readers[n] == number:
                    del held[n]
        return held[new][0]


def _nothing() -> None:
    pass
