"""prhmc tune"""

import argparse
import json
import os
from pathlib import Path

from prhmc.cli.job import world
from prhmc.cli.options import add_grid, add_warm_up, count
from prhmc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add("--out", type=Path, metavar="NEW.toml", help="the file to write (default: RUN.tuned.toml)")
    add("--samples", type=count, default=4, metavar="N", help="trajectories a trial (default: 4)")
    add_warm_up(parser)
    add_grid(parser)
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm = world()

    from prhmc.campaign.report import Report
    from prhmc.campaign.start import warm_chain
    from prhmc.domain.ranks import on_root
    from prhmc.io.runfile import read_run_file, write_run_file
    from prhmc.performance.tuning import Tuner, describe

    report = Report(heard=comm.rank == 0, terminal=False)
    say = (lambda _: None) if options.json else report.say
    given = on_root(comm, lambda: read_run_file(options.run_file))
    out = options.out or options.run_file.with_suffix(".tuned.toml")
    if given.accept.method == "none":
        raise InputError(
            'accept.method = "none" accepts everything, so there is no best step size.'
        )
    on_root(comm, lambda: _check(out, options.samples))

    chain = warm_chain(given, comm, options.grid, options.warm_up, report.warn)
    with chain.links.lattice:
        say(f"Tuning after {chain.trajectory} trajectories of warm-up.")
        best = Tuner(chain, options.samples, say).tune()
    tuned = best.parameters.model_copy(update={"run": given.run, "measure": given.measure})
    heading = f"Tuned on {comm.size} rank(s). {describe(best)}."
    on_root(comm, lambda: write_run_file(out, tuned, heading))

    changes = list(given.changes_to(tuned).values())
    say("\n  ".join([f"The best is {describe(best)}.", *changes]) + f"\nWrote {out}.")
    if options.json:
        expected = {"acceptance": best.acceptance, "seconds_per_accepted": best.cost}
        report.say(json.dumps({"run_file": str(out), "changes": changes, **expected}))


def _check(out: Path, samples: int) -> None:
    if samples < 1:
        raise InputError("--samples must be at least 1.")
    if os.path.lexists(out):
        raise InputError(f"{out} exists already. Give another name with --out.")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise InputError(f"{out.parent} is no folder that can be written. Choose another --out.")
