"""prhmc plan"""

import argparse
from pathlib import Path

from prhmc.cli.options import add_settings, count, extents, positive
from prhmc.cli.run_file_job import open_job
from prhmc.domain.grid import choose_grid, spell
from prhmc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add(
        "--from",
        dest="pilot",
        type=Path,
        metavar="DIR",
        help="the pilot, a small run like it (default: run.settings_from, or a new one)",
    )
    add("--ranks", type=positive, metavar="N", help="of the campaign (default: those of this job)")
    add("--trajectories", type=count, metavar="N", help="in place of the run file's")
    add_settings(parser)
    add("--pilot-size", type=extents, metavar="4x4x4x4", help="of a new pilot (default: chosen)")
    add("--out", type=Path, metavar="DIR", help="keep a new pilot there, or go on with it")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm, request, report = open_job(options)

    from prhmc.campaign.planning.job import make_plan, run_pilot, scratch_folder
    from prhmc.campaign.planning.pilot import pilot_size, short_pilot
    from prhmc.campaign.planning.text import describe
    from prhmc.campaign.runs.continuation import new_setup
    from prhmc.domain.ranks import on_root

    if options.trajectories is not None:
        request = request.with_run(trajectories=options.trajectories)
    ranks, lender = options.ranks or comm.size, request.run.settings_from
    path = options.pilot or (lender and Path(lender))
    if path and (options.out or options.pilot_size):
        raise InputError(f"--out and --pilot-size are for a new pilot, but {path} is the pilot.")
    choose_grid(request.lattice.size, ranks, None)
    on_root(comm, lambda: new_setup(request))  # It refuses what the run would refuse.

    with scratch_folder(comm) as scratch:
        if is_new := not path:
            size, path = options.pilot_size or pilot_size(request), options.out or scratch / "pilot"
            pilot = on_root(comm, lambda: short_pilot(request, size))
            report.say(f"There is no --from, so a short pilot runs first, on {spell(size)} sites.")
            run_pilot(pilot, path, comm, report.for_chain("pilot", comm.rank == 0, True, 0))
        plan = make_plan(request, ranks, path, scratch, comm, report)
    size = plan.pilot.parameters.lattice.size
    origin = "a short run made for this plan" if is_new else f"the run in {path}"
    plan.notes.insert(0, f"The pilot was {origin}, on {spell(size)} sites.")
    if options.json:
        report.json(plan.to_dict())
    else:
        report.say(describe(plan))
