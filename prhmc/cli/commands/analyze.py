"""prhmc analyze"""

import argparse
import json
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prhmc.cli.options import count
from prhmc.errors import RunError
from prhmc.job.output import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="DIR", help="the folders of runs or of scans")
    add("--skip", type=count, default=0, metavar="N", help="leave out N more trajectories of each")
    add("--at", type=_betas, metavar="5.21,5.22", help="reweight to these values of beta")
    add("--plot", type=Path, metavar="FILE", help="draw a run's history, or a scan's curves")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from prhmc.io.folders.scan import ScanFolder

    first, *others = options.folders
    (_together if others or options.at or ScanFolder(first).exists() else _one_run)(options)


def _one_run(options: argparse.Namespace) -> None:
    from prhmc.analysis.scans.ensembles import read_run

    stream = read_run(options.folders[0], options.skip)
    with _the_extra():
        from prhmc.analysis.display.plot import draw_chain
        from prhmc.analysis.display.text import describe_run
        from prhmc.analysis.results import analyse

    results = analyse([stream], stream.health)
    if options.plot:
        title = f"{stream.name}\n{stream.health.headline()}"
        draw_chain(options.plot, stream.history, stream.rows, title)
    _print(results.to_dict() if options.json else describe_run(results), results.warnings)


def _together(options: argparse.Namespace) -> None:
    from prhmc.analysis.scans.ensembles import read_points

    warnings: list[str] = []
    points = read_points(options.folders, options.skip, warnings.append)
    with _the_extra():  # pymbar is imported only when it is needed.
        from prhmc.analysis.display.joint_plot import draw_joint
        from prhmc.analysis.display.text import describe_joint
        from prhmc.analysis.scans.joint import analyse_together

        joint = analyse_together(points, options.at)
    if options.plot:
        kinds = ", ".join(dict.fromkeys(problem.kind for problem in joint.problems))
        title = " ".join(map(str, options.folders)) + (kinds and f"\nProblems: {kinds}")
        draw_joint(options.plot, analyse_together(points, None) if options.at else joint, title)
    content = joint.to_dict()
    content["warnings"] += warnings
    lines = describe_joint(joint, with_values=bool(options.at))
    _print(content if options.json else lines, warnings + joint.warnings)


@contextmanager
def _the_extra() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise RunError(f'The analysis needs {error.name}: install the extra "analysis".') from None


def _print(content: dict[str, Any] | Iterable[str], warnings: Iterable[str]) -> None:
    if isinstance(content, dict):
        print(json.dumps(content), flush=True)
    else:
        tell("\n".join(content))
    for warning in warnings:
        tell(f"Warning: {warning}", sys.stderr)


def _betas(text: str) -> list[float]:
    try:
        betas = [float(part) for part in text.split(",")]
        if all(0 <= beta < math.inf for beta in betas):
            return betas
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a list of values of beta, as 5.21,5.22")
