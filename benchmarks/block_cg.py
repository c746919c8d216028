"""The iterations of block CG (arXiv:1808.01829) for light HISQ quarks, by the number of sources."""

import argparse

import numpy as np

from benchmarks.light import OURS, SETTINGS
from prhmc.campaign.runs.start import new_chain
from prhmc.domain import storage
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.kernels.jit import Complexes
from prhmc.operators.dirac import EvenOddDirac
from prhmc.operators.staggered import Fermions


def iterations(dirac: EvenOddDirac, mass: float, sources: int, tolerance: float) -> int:
    """Dubrulle's form, which keeps the residuals as orthonormal columns q times a matrix."""
    blocks, shape = dirac.space.lattice.blocks, (dirac.space.dimension, sources)

    def apply(columns: Complexes) -> Complexes:
        rows = np.ascontiguousarray(columns.reshape(-1, 3, sources).swapaxes(1, 2))
        found = storage.to_rows(dirac.apply(storage.from_rows(rows, blocks)), sources, 3)
        return found.swapaxes(1, 2).reshape(shape) + mass**2 * columns

    def orthonormal(columns: Complexes) -> tuple[Complexes, Complexes]:
        upper = np.linalg.cholesky(columns.conj().T @ columns).conj().T.astype(complex)
        return columns @ np.linalg.inv(upper), upper

    noise = np.random.default_rng(1).normal(size=(*shape, 2)) @ np.array([1, 1j])
    q, residuals = orthonormal(noise / np.linalg.norm(noise, axis=0))
    directions, count = q, 0
    while np.linalg.norm(residuals, axis=0).max() > tolerance:
        moved = apply(directions)
        q, upper = orthonormal(q - moved @ np.linalg.inv(directions.conj().T @ moved))
        directions, residuals, count = q + directions @ upper.conj().T, upper @ residuals, count + 1
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", help="from `python -m benchmarks.light field`. Use one rank")
    job = validate(SETTINGS[OURS] | {"run": {"start": parser.parse_args().field}})
    links = new_chain(job, world(), None).links
    dirac = Fermions(job.fermions.staggered, links.lattice).operator(links)
    for sources in 1, 2, 4:
        print(f"{sources} source(s): {iterations(dirac, 0.003, sources, 1e-4)}", flush=True)


if __name__ == "__main__":
    main()
