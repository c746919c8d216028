"""The options of `prhmc scan --locate`, which `prhmc submit` has too."""

import argparse
import math
from typing import TYPE_CHECKING

from prhmc.cli.options import positive, setting
from prhmc.errors import InputError

if TYPE_CHECKING:
    from prhmc.campaign.locating.request import Quest

_MOST_TRAJECTORIES = 200_000


def add_locating(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--locate", type=_interval, metavar="gauge.beta=A:B", help="find beta_c in this range")
    add("--error", type=_error, metavar="E", help="the error of beta_c that --locate must reach")
    add(
        "--max-trajectories",
        type=positive,
        metavar="N",
        help=f"where --locate gives up, for all chains of a beta_c (default: {_MOST_TRAJECTORIES})",
    )


def quests_of(options: argparse.Namespace) -> list["Quest"]:
    """There are none without --locate. Not collective."""
    if not options.locate:
        if options.error or options.max_trajectories:
            raise InputError("--error and --max-trajectories need --locate gauge.beta=A:B.")
        return []
    if not options.error:
        raise InputError("--locate needs the error that beta_c shall have, as --error 0.003.")
    if options.trajectories is not None:
        raise InputError("--locate chooses the chains' lengths. Limit them by --max-trajectories.")
    if options.temper or options.defect:
        raise InputError(
            "--locate cannot be combined with --temper or --defect: it moves its points, but a "
            "ladder is fixed. Locate beta_c first, and then temper around it in a new folder."
        )
    from prhmc.campaign.locating.request import list_quests

    scan = options.run_file, options.set, options.vary, options.streams
    limit = options.max_trajectories or _MOST_TRAJECTORIES
    return list_quests(*scan, options.locate, options.error, limit)


def locating_words(options: argparse.Namespace) -> list[str]:
    """The same options, for another command line."""
    if not options.locate:
        return []
    key, low, high = options.locate
    limit = [f"--max-trajectories={options.max_trajectories}"] * bool(options.max_trajectories)
    return [f"--locate={key}={low}:{high}", f"--error={options.error}", *limit]


def _interval(text: str) -> tuple[str, float, float]:
    key, ends = setting(text)
    try:
        low, high = map(float, ends.split(":"))
        if 0 <= low < high < math.inf:
            return key, low, high
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a rising range, as gauge.beta=5.6:5.8")


def _error(text: str) -> float:
    try:
        if 0 < (error := float(text)) < math.inf:
            return error
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, as 0.003")
