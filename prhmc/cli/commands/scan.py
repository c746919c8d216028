"""prhmc scan"""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from prhmc.cli.commands.run import deadline_for
from prhmc.cli.locating import add_locating, quests_of
from prhmc.cli.options import add_settings, count, duration, extents, setting
from prhmc.cli.tempering import add_tempering, tempering_of
from prhmc.errors import RunError
from prhmc.job.output import terminal_width
from prhmc.job.signals import caught_signals
from prhmc.job.world import world


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add("--out", type=Path, metavar="DIR", required=True, help="the folder for all the run folders")
    add_variations(parser)
    add_tempering(parser)
    add_locating(parser)
    add("--trajectories", type=count, metavar="N", help="run until N follow each thermalization")
    add_settings(parser)
    add("--grid", type=extents, metavar="1x1x1x2", help="the ranks of one chain (default: chosen)")
    add("--walltime", type=duration, metavar="11:30:00", help="stop cleanly within this time")
    add("--dry-run", action="store_true", help="show the chains that would run first; no more")
    add("--json", action="store_true", help="print one JSON object")


def add_variations(parser: argparse.ArgumentParser) -> None:
    """`options.vary` and `options.streams` are then what `list_tasks` takes."""
    add = parser.add_argument
    add(
        "--vary",
        type=_variation,
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="as gauge.beta=5.2,5.3; if it is repeated, all combinations are run",
    )
    add("--streams", type=count, default=1, metavar="N", help="chains for each combination")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    deadline = deadline_for(options.walltime)
    with caught_signals() as signals:
        comm = world()

        from prhmc.analysis.status.scans import read_scan_status
        from prhmc.campaign.locating.loop import first_tasks, run_searches
        from prhmc.campaign.report import Report
        from prhmc.campaign.scans.loop import run_scan, run_with_pilots
        from prhmc.campaign.scans.pilot import next_tasks
        from prhmc.campaign.scans.preview import preview_scan
        from prhmc.campaign.scans.variation import Task, list_tasks
        from prhmc.domain.ranks import on_root
        from prhmc.io.folders.scan import ScanFolder

        folder, settings = ScanFolder(options.out), list(options.set)
        if options.trajectories is not None:
            settings.append(("run.trajectories", str(options.trajectories)))
        quests = on_root(comm, lambda: quests_of(options))
        tempering, variations = tempering_of(options)
        report = Report(comm.rank == 0, bool(terminal_width(sys.stdout)), quiet=options.json)

        def listed() -> list[Task]:
            return list_tasks(options.run_file, settings, variations, options.streams)

        def first() -> list[Task]:
            if quests:
                return first_tasks(quests, folder, report)
            return next_tasks(listed(), tempering, folder)[0]

        def run(tasks: Sequence[Task]) -> str | None:
            return run_scan(tasks, folder, comm, options.grid, signals, deadline, report)

        if options.dry_run:
            content = on_root(comm, lambda: preview_scan(first(), folder, options.grid, report))
            return report.json(content) if options.json else None
        if quests:
            failure = run_searches(quests, folder, comm, run, report)
        else:
            failure = run_with_pilots(on_root(comm, listed), tempering, folder, comm, run)
        status = on_root(comm, lambda: read_scan_status(folder))
        report.say(status.describe())
        if options.json:
            report.json(status.to_dict())
        if failure:
            raise RunError(failure)


def _variation(text: str) -> tuple[str, list[str]]:
    """A key and its values. A comma within square brackets belongs to a list."""
    key, values = setting(text)
    parts = [part.strip() for part in re.split(r",(?![^\[]*\])", values)]
    if not all(parts):
        raise argparse.ArgumentTypeError(f"{text!r} has an empty value")
    return key, parts
