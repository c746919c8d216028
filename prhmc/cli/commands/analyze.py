"""prhmc analyze"""

import argparse
import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prhmc.cli.options import count
from prhmc.errors import RunError
from prhmc.job.output import tell

if TYPE_CHECKING:
    from prhmc.analysis.scans.ensembles import Ensemble
    from prhmc.analysis.streams import Stream


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="DIR", help="of runs, scans or measurements")
    add("--skip", type=count, default=0, metavar="N", help="leave out N more trajectories of each")
    add("--at", type=_betas, metavar="5.21,5.22", help="reweight to these values of beta")
    add("--plot", type=Path, metavar="FILE", help="draw a run's history, or a scan's curves")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from prhmc.analysis.scans.ensembles import is_scan, read_points, read_run

    first, *others = options.folders
    if others or options.at or is_scan(first):
        warnings: list[str] = []
        points = read_points(options.folders, options.skip, warnings.append)
        title = " ".join(map(str, options.folders))
        show_ensembles(points, warnings, options.json, options.at, options.plot, title)
    else:
        show_stream(read_run(first, options.skip), options.json, options.plot)


def show_stream(stream: "Stream", as_json: bool, plot: Path | None = None) -> None:
    from prhmc.analysis.display.text import describe_run

    results = stream.results
    if plot:
        with _the_extra():
            from prhmc.analysis.display.plot import chain_figure, save

        save(chain_figure(stream, f"{stream.name}\n{stream.health.headline()}"), plot)
    _print(results.to_dict() if as_json else describe_run(results), results.warnings)


def show_ensembles(
    points: Sequence["Ensemble"],
    warnings: list[str],
    as_json: bool,
    at: Sequence[float] | None = None,
    plot: Path | None = None,
    title: str = "",
) -> None:
    with _the_extra():  # pymbar is imported only when it is needed.
        from prhmc.analysis.display.joint_plot import draw_joint
        from prhmc.analysis.display.joint_text import describe_joint
        from prhmc.analysis.scans.joint import analyse_together

        joint = analyse_together(points, at)
    if plot:
        kinds = ", ".join(dict.fromkeys(problem.kind for problem in joint.problems))
        title += kinds and f"\nProblems: {kinds}"
        draw_joint(plot, analyse_together(points, None) if at else joint, title)
    content = joint.to_dict()
    content["warnings"] += warnings
    lines = describe_joint(joint, with_values=bool(at))
    _print(content if as_json else lines, warnings + joint.warnings)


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
