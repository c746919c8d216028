"""prhmc measure"""

import argparse
import json
import math
from pathlib import Path
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any

from prhmc.cli.convert import add_reading_arguments, warn
from prhmc.cli.job import world
from prhmc.cli.options import count
from prhmc.domain.grid import spell
from prhmc.errors import InputError

if TYPE_CHECKING:
    from prhmc.fields.gauge import GaugeField

_EIGENVALUE_TOLERANCE = 1e-7
_SOLVER_TOLERANCE, _MAX_ITERATIONS = 1e-9, 10**6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a NERSC, ILDG, SciDAC, MILC or HDF5 gauge file")
    add("--mass", type=float, metavar="M", help="also measure the spectrum and the condensate")
    add("--action", type=str.lower, choices=("one-link",), default="one-link", help="of the quarks")
    add("--sources", type=count, metavar="N", help="for the condensate (default: by the volume)")
    add_reading_arguments(parser)
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm = world()
    _check(options.mass, options.sources)

    # This declares the quarks' kernels in time for the lattice to load them.
    import prhmc.solvers.cg  # noqa: F401
    from prhmc.io.formats import link_trace, open_gauge_file, restore_unitarity
    from prhmc.measure.polyakov import polyakov_loop

    with open_gauge_file(options.file, comm, options.grid, options.size, warn) as (links, header):
        restore_unitarity(links)
        loop = polyakov_loop(links)
        result = {
            "format": header.format,
            "size": header.size,
            "plaquette": links.plaquette(),
            "link_trace": link_trace(links),
            "polyakov": [loop.real, loop.imag],
        }
        if options.mass is not None:
            result |= {"action": options.action, "mass": options.mass}
            result |= _quark_values(links, options.mass, options.sources)
    if comm.rank == 0:
        print(json.dumps(result) if options.json else _table(result))


def _check(mass: float | None, sources: int | None) -> None:
    if mass is not None and not 1e-6 <= mass <= 1e3:
        raise InputError(f"--mass {mass:g} must be from 1e-6 to 1000.")
    if sources is not None and mass is None:
        raise InputError("--sources is for the condensate, which needs --mass too.")
    if sources is not None and not 2 <= sources <= 10**5:
        raise InputError(f"--sources {sources} must be from 2, to give an error, to 100000.")


def _default_sources(volume: int) -> int:
    """The variance falls as 1 / (volume × sources). Ten are the fewest that give a fair error."""
    return max(10, 400 * 4**4 // max(volume, 4**4))


def _quark_values(links: "GaugeField", mass: float, sources: int | None) -> dict[str, Any]:
    """Collective."""
    from prhmc.domain.streams import Streams
    from prhmc.measure.condensate import condensate_samples
    from prhmc.operators.staggered import OneLink
    from prhmc.solvers.cg import Solver
    from prhmc.solvers.eigenvalues import extreme_eigenvalues

    dirac, rng = OneLink(links.lattice).operator(links), Streams(0, 0, "measure")
    low, high = extreme_eigenvalues(dirac, mass**2, rng.sub("eigenvalues"), _EIGENVALUE_TOLERANCE)
    sources = sources or _default_sources(links.lattice.volume)
    solver = Solver(_SOLVER_TOLERANCE, _MAX_ITERATIONS)
    samples = condensate_samples(dirac, [mass], sources, solver, rng.sub("condensate"))[:, 0]
    condensate = {"mean": fmean(samples), "error": stdev(samples.tolist()) / math.sqrt(sources)}
    return {"lambda_min": low, "lambda_max": high, "condensate": condensate, "sources": sources}


def _table(result: dict[str, Any]) -> str:
    rows = {
        "format": result["format"],
        "size": spell(result["size"]),
        "plaquette": f"{result['plaquette']:.12f}",
        "link_trace": f"{result['link_trace']:.12f}",
        "polyakov": "{:.12f} {:+.12f}i".format(*result["polyakov"]),
    }
    if "mass" in result:
        condensate = "{mean:.6g} +- {error:.2g}".format(**result["condensate"])
        rows |= {
            "quarks": f"{result['action']}, mass {result['mass']:g}",
            "lambda_min": f"{result['lambda_min']:.9g}",
            "lambda_max": f"{result['lambda_max']:.9g}",
            "condensate": f"{condensate}, from {result['sources']} sources",
        }
    return "\n".join(f"{name:<12}{value}" for name, value in rows.items())
