"""Why R₀ cannot be made exact: its δH grows as V δτ, where that of HMC grows as V δτ⁴.

From each field of an exact four-flavour chain, both algorithms integrate one trajectory at several
step sizes. R₀ has no pseudofermion action, so its H has the exact −ln det M, from a dense matrix.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cholesky

from benchmarks.paper.fits import Fit, least_squares
from benchmarks.paper.runs import BETA, MASS, THERMALIZATION
from benchmarks.paper.tables import with_error

SIZES = (4, 4, 4, 4), (4, 4, 4, 8), (4, 4, 8, 8)
STEPS = 12, 24, 48
ALGORITHMS = {"R₀": "r0", "HMC": "leapfrog"}
Reals = NDArray[np.float64]


def log_det(links: NDArray[np.complex128], mass: float) -> float:
    """ln det M, for M = m² − D² on the even sites."""
    place = np.indices(links.shape[:4])[::-1]  # x, y, z, t
    index, last = np.arange(place[0].size).reshape(links.shape[:4]), links.shape[0] - 1
    rows, shape = np.arange(index.size + 1), (3 * index.size,) * 2
    forward = sparse.csr_array(shape, dtype=complex)
    for mu in range(4):
        sign = (-1.0) ** (place[:mu].sum(axis=0) + (mu == 3) * (place[3] == last))
        hops = (sign[..., None, None] * links[..., mu, :, :] / 2).reshape(-1, 3, 3)
        forward += sparse.bsr_array((hops, np.roll(index, -1, 3 - mu).ravel(), rows), shape)
    even = np.flatnonzero(np.repeat(place.sum(axis=0).ravel() % 2 == 0, 3))
    d = sparse.csr_array(forward - forward.conj().T)[even]
    m = (d @ d.conj().T).toarray() + mass**2 * np.eye(len(even))
    return 2 * float(np.log(cholesky(m, overwrite_a=True).diagonal().real).sum())


def sample(size: Sequence[int], fields: int) -> Reals:
    """δH, with the axes (algorithm, steps, field). It starts MPI, on one rank."""
    from mpi4py import MPI

    from prhmc.campaign.runs.start import new_chain
    from prhmc.domain.rng import Rng
    from prhmc.fields.gauge import GaugeField
    from prhmc.fields.momenta import gaussian_momenta, kinetic_energy
    from prhmc.io.runfile import validate
    from prhmc.update.assembly import build_update
    from prhmc.update.hybrid import HybridMd

    tables: dict[str, Any] = {
        "lattice": {"size": size},
        "gauge": {"beta": BETA},
        "quarks": [{"mass": MASS, "flavors": 4}],
        "md": {"steps": 10, "gauge_steps": 1},
        "accept": {"method": "metropolis"},
        "solver": {"force_tolerance": 1e-6, "action_tolerance": 1e-9},
        "run": {"start": "hot", "seed": math.prod(size), "thermalization": THERMALIZATION},
    }
    chain = new_chain(validate(tables).without_measurements(), MPI.COMM_SELF, None)

    def action(links: GaugeField) -> float:
        return chain.gauge.value(links) - log_det(links.to_numpy(), MASS)

    def delta_h(integrator: str, steps: int, first_action: float) -> float:
        settings = chain.parameters.with_md(integrator=integrator, steps=steps)
        update = build_update(settings, chain.gauge, chain.quarks)
        rng = Rng(settings.run.seed, chain.trajectory, integrator).sub(steps)
        if not isinstance(update, HybridMd):
            return update.step(chain.links, rng).diagnostics["delta_h"] or 0.0
        links, momenta = chain.links.copy(), gaussian_momenta(lattice, rng.sub("momenta"))
        before = kinetic_energy(lattice, momenta) + first_action
        update.evolve(links, momenta, rng)
        return kinetic_energy(lattice, momenta) + action(links) - before

    found = []
    with chain.links.lattice as lattice:
        for number in range(fields):
            while chain.trajectory < THERMALIZATION + 2 * (number + 1):
                chain.step()
            first = action(chain.links)
            found.append([[delta_h(name, n, first) for n in STEPS] for name in ALGORITHMS.values()])
    return np.moveaxis(np.array(found), 0, -1)


def stored_sample(size: Sequence[int], fields: int, out: Path) -> Reals:
    """The same, kept in a file so that an interrupted study goes on."""
    path = out / f"energy-error-{'x'.join(map(str, size))}-{fields}.json"
    if not path.exists():
        path.with_suffix(".tmp").write_text(json.dumps(sample(size, fields).tolist()))
        path.with_suffix(".tmp").replace(path)
    return np.array(json.loads(path.read_text()))


def _mean(samples: Reals) -> tuple[Reals, Reals]:
    return samples.mean(axis=-1), samples.std(axis=-1, ddof=1) / math.sqrt(samples.shape[-1])


@dataclass(frozen=True)
class Growth:
    """How one algorithm's δH grows."""

    name: str
    volumes: Sequence[int]
    samples: Reals  # with the axes (volume, steps, field)

    @property
    def means(self) -> tuple[Reals, Reals]:
        """⟨δH⟩ and its error, as ⟨δH tanh(δH/2)⟩.

        In a reversible update that keeps the area, −x is exp(−x) times as likely as x. So the two
        averages are equal, and the second has far less noise where δH is small.
        """
        return _mean(self.samples * np.tanh(self.samples / 2))

    @property
    def powers(self) -> Fit:
        """Of ln ⟨δH⟩ = c + a ln V + b ln δτ."""
        design = [[1, math.log(v), -math.log(steps)] for v in self.volumes for steps in STEPS]
        means, errors = (values.ravel() for values in self.means)
        return least_squares(np.array(design), np.log(means), errors / means)


def growths(sizes: Sequence[Sequence[int]], samples: Sequence[Reals]) -> list[Growth]:
    volumes = [math.prod(size) for size in sizes]
    return [Growth(name, volumes, np.array(samples)[:, k]) for k, name in enumerate(ALGORITHMS)]


def draw_growth(path: Path, results: Sequence[Growth]) -> None:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    figure.subplots(1, 2, sharey=True)
    by_step, by_volume = figure.axes
    sizes = 1 / np.array(STEPS)
    for growth, colour in zip(results, ("tab:red", "tab:blue"), strict=True):
        (c, a, b), volumes = growth.powers.values, np.array(growth.volumes)
        lines = np.exp(c) * np.outer(volumes**a, sizes**b)
        for axes, x, order, labels in [
            (by_step, sizes, (0, 1), [f"V = {volume}" for volume in volumes]),
            (by_volume, volumes, (1, 0), [f"δτ = 1/{steps}" for steps in STEPS]),
        ]:
            means, errors, fitted = (table.transpose(order) for table in (*growth.means, lines))
            rows = zip(means, errors, fitted, labels, "os^", strict=False)
            for mean, error, line, label, mark in rows:
                axes.errorbar(x, mean, error, fmt=mark, c=colour, label=f"{growth.name}, {label}")
                axes.loglog(x, line, ":", c=colour)
    by_step.set_xticks(sizes, [f"1/{steps}" for steps in STEPS])
    by_volume.set_xticks(results[0].volumes, map(str, results[0].volumes))
    for axes, label in (by_step, "step size δτ"), (by_volume, "volume V"):
        axes.set_xlabel(label)
        axes.set_xticks([], minor=True)
        axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    by_step.set_ylabel("mean δH")
    figure.suptitle(f"The energy error: $N_f$ = 4, β = {BETA}, m = {MASS}")
    figure.savefig(path, dpi=110)


def growth_tables(results: Sequence[Growth]) -> str:
    lines = ["### The energy error", "", "| Algorithm | Power of V | Power of δτ | χ²/dof |"]
    lines += ["|---|--:|--:|--:|"]
    for growth in results:
        fit = growth.powers
        a, b = map(with_error, fit.values[1:], fit.errors[1:])
        lines.append(f"| {growth.name} | {a} | {b} | {fit.chi_squared:.1f}/{fit.freedom} |")
    names = [f"{growth.name}{kind}" for growth in results for kind in ("", ", plain mean")]
    lines += ["", f"| V | Steps | {' | '.join(names)} |", "|--:" * (2 + len(names)) + "|"]
    columns = [pair for growth in results for pair in (growth.means, _mean(growth.samples))]
    for v, n in np.ndindex(results[0].samples.shape[:2]):
        cells = " | ".join(with_error(float(m[v, n]), float(e[v, n])) for m, e in columns)
        lines.append(f"| {results[0].volumes[v]} | {STEPS[n]} | {cells} |")
    return "\n".join(lines) + "\n"
