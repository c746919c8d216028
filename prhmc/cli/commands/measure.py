"""prhmc measure"""

import argparse
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from prhmc.cli.commands.convert import add_reading_arguments, warn
from prhmc.cli.measuring.folders import measure_run, print_averages
from prhmc.cli.measuring.options import SMEARING, Options, given, settings, with_action
from prhmc.cli.options import count
from prhmc.domain.grid import spell
from prhmc.job.world import world
from prhmc.parameters import ACTION_KEYS
from prhmc.parameters.measure import FlowAction

if TYPE_CHECKING:
    from mpi4py import MPI


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or -1/3 would be taken for an option
    add("file", type=Path, metavar="FILE|DIR", help="a gauge file, or a run folder")
    add("--mass", type=float, metavar="M", help="also measure the spectrum, condensate and pion")
    actions = [*ACTION_KEYS, "stored"]
    add("--action", type=str.lower, choices=actions, help="default: one-link; for DIR stored")
    add("--naik-epsilon", metavar="E", help='for hisq: a number or "auto" (default: 0)')
    for name, default in SMEARING.items():
        kind, letter = (count, "N") if isinstance(default, int) else (float, "R")
        add(f"--{name.replace('_', '-')}", type=kind, metavar=letter, help=f"default: {default}")
    add("--imaginary-mu", type=float, metavar="THETA", help="in lattice units (default: 0)")
    add("--magnetic-flux", type=int, metavar="N", help="quanta through the xy plane (default: 0)")
    add("--charge", metavar="Q", help="the quark's, for the magnetic field: 2/3, -1/3, ...")
    add("--density", action="store_true", default=None, help="also four derivatives by theta")
    add("--sources", type=count, metavar="N", help="noise vectors (default: by the volume)")
    add("--flow", type=float, metavar="T", help="also measure along a gradient flow, to this time")
    add("--flow-step", type=float, metavar="E", help="default: 0.01")
    add("--flow-action", type=str.lower, choices=get_args(FlowAction), help="default: wilson")
    add_reading_arguments(parser)
    add("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("for a run folder").add_argument
    add("--out", type=Path, metavar="FOLDER", help="for the results (default: DIR/measurements)")
    add("--no-quarks", action="store_true", default=None, help="measure only the links")
    add("--averages", action="store_true", default=None, help="average the results so far")
    add("--skip", type=count, metavar="N", help="leave N more fields out of the averages")


def main(arguments: argparse.Namespace) -> None:
    """Collective."""
    comm = world()
    is_run = comm.bcast(os.path.isdir(arguments.file))
    options = given(arguments, is_run)
    if "averages" in options:
        print_averages(options, comm)
    else:
        (measure_run if is_run else _measure_file)(options, comm)


def _measure_file(options: Options, comm: "MPI.Intracomm") -> None:
    # The first of these declares all the kernels in time for the lattice to load them.
    from prhmc.campaign.surveys.one_field import measure_field
    from prhmc.domain.ranks import on_root
    from prhmc.io.gauge.formats import open_gauge_file, restore_unitarity
    from prhmc.io.origin import stored_parameters

    path, grid, size = options["file"], options.get("grid"), options.get("size")
    run = on_root(comm, lambda: stored_parameters(path) if "mass" in options else None)
    options = with_action(options, path, run, warn)
    # This refuses bad options before a large file is read.
    for caution in settings(options).measure.cautions():
        warn(caution)
    with open_gauge_file(path, comm, grid, size, warn) as (links, header):
        restore_unitarity(links)
        parameters = settings(options, _default_sources(links.lattice.volume))
        result = {"format": header.format} | measure_field(links, parameters)
    if comm.rank == 0:
        print(json.dumps(result) if options["json"] else _table(result))


def _default_sources(volume: int) -> int:
    """The variance falls as 1 / (volume × sources). Ten are the fewest that give a fair error."""
    return max(10, 400 * 4**4 // max(volume, 4**4))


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
        keys = (key for key in ("mass", "imaginary_mu", "magnetic_flux", "charge") if key in result)
        rows |= {
            "quarks": ", ".join([result["action"], *(f"{key} {result[key]:g}" for key in keys)]),
            "lambda_min": f"{result['lambda_min']:.9g}",
            "lambda_max": f"{result['lambda_max']:.9g}",
            "condensate": f"{condensate}, from {result['sources']} sources",
            "connected susceptibility": "{mean:.6g} +- {error:.2g}".format(
                **result["connected_susceptibility"]
            ),
            "pion, from t = 0": " ".join(f"{c:.6g}" for c in result["pion"]),
            "pion mass, from t = 1": " ".join(
                f"{m:.4f}" if m else "-" for m in result["pion_mass"]
            ),
        }
    for order, derivative in enumerate(result.get("mu_derivatives", ()), 1):
        rows[f"d{order}"] = "{mean:.6g} +- {error:.2g}".format(**derivative)
    if "flow" in result:
        rows["flow time"] = f"{result['flow'][-1]['time']:g}"
        for name in "flow_energy", "topological_charge", "t0", "w0":
            rows[name] = "not reached" if result[name] is None else f"{result[name]:.9g}"
    width = max(map(len, rows)) + 2
    return "\n".join(f"{name:<{width}}{value}" for name, value in rows.items())
