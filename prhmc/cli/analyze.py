"""prhmc analyze"""

import argparse
import json
import math
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from prhmc.cli.options import count
from prhmc.errors import InputError, RunError

if TYPE_CHECKING:
    from prhmc.analysis.averages import Estimate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the run folder")
    add("--skip", type=count, default=0, metavar="N", help="leave out N more trajectories")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from prhmc.analysis.summary import production, summarise
    from prhmc.io.folder import RunFolder
    from prhmc.io.history import read_history

    folder = RunFolder(options.folder)
    folder.settings()  # Refuses the folder of a newer release.
    rows = production(read_history(folder.history), options.skip)
    summary = summarise(rows)
    if not summary.trajectories:
        raise InputError(f"{folder.path} has no trajectories to average after its thermalization.")
    try:
        from prhmc.analysis.averages import averages
    except ImportError as error:
        raise RunError(f'The analysis needs {error.name}: install the extra "analysis".') from None
    estimates = averages(rows)

    if options.json:
        counts = ("trajectories", "acceptance", "violations", "exact")
        result = {name: getattr(summary, name) for name in counts}
        print(json.dumps(result | {name: asdict(value) for name, value in estimates.items()}))
    else:
        print(f"{summary.describe()}\n\n{'':<16}{'mean':>14}{'error':>12}{'tau_int':>9}")
        for name, estimate in estimates.items():
            print(f"{name:<16}{_format(estimate)}")
    for warning in summary.warnings():
        print(f"Warning: {warning}", file=sys.stderr)


def _format(estimate: "Estimate") -> str:
    """The mean to the second digit of its error."""
    if not estimate.error:
        return f"{estimate.mean:>14.6g}"
    digits = min(10, max(0, 1 - math.floor(math.log10(estimate.error))))
    return f"{estimate.mean:>14.{digits}f}{estimate.error:>12.{digits}f}{estimate.tau_int:>9.1f}"
