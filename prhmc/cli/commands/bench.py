"""prhmc bench"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prhmc.cli.options import add_grid, add_settings, count, extents
from prhmc.domain.grid import spell
from prhmc.errors import InputError
from prhmc.job.world import world

if TYPE_CHECKING:
    from prhmc.parameters import Parameters

STANDARD_JOB = Path(__file__).with_name("standard.toml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, nargs="?", metavar="RUN.toml", help="default: two light flavours")
    add("--size", type=extents, metavar="16x16x16x16", help="in place of the run file's")
    add("--rounds", type=count, default=7, metavar="N", help="timings of each kernel (default: 7)")
    add("--trajectories", type=count, default=2, metavar="N", help="to time whole (default: 2)")
    add_settings(parser)
    add_grid(parser)
    add("--profile", action="store_true", help="also measure what prhmc scaling needs")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm = world()

    from prhmc.campaign.report import Report
    from prhmc.campaign.runs.start import new_chain
    from prhmc.domain.placement import by_node
    from prhmc.domain.ranks import on_root
    from prhmc.performance.bench import oversubscribed, time_parts, time_trajectories
    from prhmc.performance.network import time_messages

    report = Report(heard=comm.rank == 0, terminal=False)
    parameters = on_root(comm, lambda: _parameters(options))
    if options.profile and parameters.uses_heatbath:
        raise InputError(
            "The scaling model knows only the messages of HMC, and this run uses the heatbath. "
            "Time it with prhmc bench on each number of ranks, or add --set update.method=hmc."
        )
    with by_node(comm, parameters.lattice.size, options.grid) as placed:
        chain = new_chain(parameters, placed, options.grid, warn=report.warn)
    with chain.links.lattice as lattice:
        result: dict[str, Any] = {
            "size": lattice.size,
            "ranks": comm.size,
            "grid": lattice.grid,
            "oversubscribed": oversubscribed(comm),
        }
        if options.rounds:
            result |= time_parts(chain, options.rounds)
        if options.profile:
            result |= time_messages(comm)
            chain.step()  # The first also sets up the tables of the forces.
        if options.trajectories:
            result["trajectory"] = time_trajectories(chain, options.trajectories, options.profile)
    if options.json:
        report.json(result)
    else:
        report.say(_table(parameters.describe(), result))


def _parameters(options: argparse.Namespace) -> "Parameters":
    from prhmc.io.runfile import read_run_file, validate

    given = read_run_file(options.run_file or STANDARD_JOB, options.set)
    if options.size and options.size != given.lattice.size:
        if "start" in given.run.paths and not given.run.tile:
            raise InputError(f"--size {spell(options.size)} does not fit {given.run.start}.")
        given = validate(given.model_dump(exclude_unset=True) | {"lattice": {"size": options.size}})
    return given.without_measurements().with_run(thermalization=0, trajectories=0)


def _table(physics: str, result: dict[str, Any]) -> str:
    from prhmc.campaign.report import breakdown
    from prhmc.performance.model import Network

    lines = [f"{physics}; {result['ranks']} rank(s) on a {spell(result['grid'])} grid"]
    if result["oversubscribed"]:
        lines.append("There are more ranks than processors, so these times mean little.")
    if "parts" in result:
        rates = (f"{rate:.1f} GB/s" for rate in result["bandwidth_gb_per_s"].values())
        lines.append(
            f"Reading as much as the links in double, single precision: {', '.join(rates)}"
        )
        lines.append(f"{'':<28} ns a site   Gflop/s  bandwidth   halos    sums")
        for name, part in result["parts"].items():
            cells = [
                ("ns_per_site", 10, ".1f"),
                ("gflops", 10, ".1f"),
                ("bandwidth_share", 11, ".0%"),
                ("halo_share", 8, ".0%"),
                ("sum_share", 8, ".0%"),
            ]
            texts = (("-" if part[k] is None else f"{part[k]:{f}}").rjust(n) for k, n, f in cells)
            lines.append(f"{name:<28}{''.join(texts)}")
    if "network" in result:
        lines.append(f"Messages: {Network(**result['network']).describe()}.")
    if whole := result.get("trajectory"):
        solves = f", with {whole['cg_iterations']:.0f} CG iterations" * bool(whole["cg_iterations"])
        lines.append(
            f"A trajectory{solves}:\n  " + breakdown(whole["activities"], whole["messages"])
        )
    return "\n".join(lines)
