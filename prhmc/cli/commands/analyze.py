"""prhmc analyze"""

import argparse
import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prhmc.cli.options import count
from prhmc.cli.waiting import waiting
from prhmc.errors import RunError
from prhmc.job.output import tell

if TYPE_CHECKING:
    from prhmc.analysis.scans.ensembles import Ensemble
    from prhmc.analysis.streams import Stream

_MOST_BETAS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", type=Path, nargs="+", metavar="DIR", help="of runs, scans or measurements")
    add("--skip", type=count, default=0, metavar="N", help="leave out N more trajectories of each")
    add("--at", type=_betas, metavar="5.21,5.22", help="reweight to these values of beta")
    add("--plot", type=Path, metavar="FILE", help="draw a run's history, or a scan's curves")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from prhmc.analysis.scans.ensembles import is_scan, read_points, read_run

    (first, *others), began = options.folders, time.monotonic()
    if others or options.at or is_scan(first):
        warnings: list[str] = []
        with waiting("reading and judging the chains", began):
            points = read_points(options.folders, options.skip, warnings.append)
        title = " ".join(map(str, options.folders))
        show_ensembles(points, warnings, options.json, options.at, options.plot, title, began)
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
    began: float | None = None,
) -> None:
    from prhmc.analysis.display.joint_text import describe_joint
    from prhmc.analysis.scans.joint import analyse_together

    if plot:
        with _the_extra():
            from prhmc.analysis.display.joint_plot import joint_figure
            from prhmc.analysis.display.plot import save

    with waiting("averaging", began) as doing:
        joint = analyse_together(points, at, doing)
        if plot:
            doing("drawing")
            kinds = ", ".join(dict.fromkeys(problem.kind for problem in joint.problems))
            title += kinds and f"\nProblems: {kinds}"
            save(joint_figure(joint.on_a_grid() if at else joint, title), plot)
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
        if len(betas) > _MOST_BETAS:
            raise argparse.ArgumentTypeError(
                f"{len(betas)} values of beta are more than {_MOST_BETAS}. Without --at, the "
                "option --json gives whole curves"
            )
        if all(0 <= beta < math.inf for beta in betas):
            return betas
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a list of values of beta, as 5.21,5.22")
