"""The options of `prhmc scan` for replica exchange, which `prhmc submit` has too."""

import argparse
import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from prhmc.errors import InputError

if TYPE_CHECKING:
    from prhmc.campaign.scans.tempering import Tempering

Variations = list[tuple[str, list[str]]]


class _Couplings(NamedTuple):
    text: str
    values: list[float]  # below 1
    is_range: bool


def add_tempering(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--temper",
        action="store_true",
        help="neighbouring values of beta exchange fields; --vary gauge.beta=A:B has them chosen",
    )
    add(
        "--defect",
        type=_couplings,
        metavar="auto|1:0.4|0.6,0.3,0",
        help="free the topological charge by replicas with a defect: a range of couplings, in "
        "which they are chosen (auto is 1:0), or a list",
    )
    add("--defect-size", type=_patch, metavar="2x2x2", help="its sites along x, y and z")


def tempering_of(options: argparse.Namespace) -> tuple["Tempering", Variations]:
    """What they ask for, and `options.vary` with the two ends in place of a range of β."""
    from prhmc.analysis.scans.ensembles import BETA
    from prhmc.campaign.scans.tempering import Tempering
    from prhmc.io.runfile import full_name

    if options.defect_size and not options.defect:
        raise InputError("--defect-size needs --defect auto, or --defect with the couplings.")
    variations, is_range = Variations(), False
    for key, values in options.vary:
        if full_name(key) == BETA and any(":" in value for value in values):
            is_range, ends = True, [end.strip() for end in values[0].split(":")]
            if not (options.temper and len(values) == 1 and len(ends) == 2 and all(ends)):
                raise InputError(
                    f"--vary {key}={','.join(values)}: give either a list, as 5.6,5.7,5.8, or "
                    "--temper and one range, as 5.6:5.8, in which the scan chooses the values."
                )
            values = ends
        variations.append((key, values))
    _, couplings, fill = options.defect or ("", [], False)
    return Tempering(options.temper, is_range, couplings, fill, options.defect_size), variations


def tempering_words(options: argparse.Namespace) -> list[str]:
    """The same options, for another command line."""
    words = ["--temper"] * options.temper
    if options.defect:
        words.append(f"--defect={options.defect.text}")
    if options.defect_size:
        words.append(f"--defect-size={'x'.join(map(str, options.defect_size))}")
    return words


def _couplings(text: str) -> _Couplings:
    """The physical chain has the coupling 1, whether that is listed or not."""
    spelled = "1:0" if text.strip().lower() == "auto" else text
    with suppress(ValueError):
        is_range = ":" in spelled
        values = [float(part) + 0.0 for part in spelled.split(":" if is_range else ",")]
        below = [value for value in values if value < 1]
        is_sound = all(0 <= value <= 1 and values.count(value) == 1 for value in values)
        if is_sound and below and (not is_range or (len(values), len(below)) == (2, 1)):
            return _Couplings(text, below, is_range)
    raise argparse.ArgumentTypeError(
        f"{text!r} is not auto, a range from 1 down, as 1:0.4, or a list of different couplings "
        "from 0 to 1, as 0.6,0.3,0"
    )


def _patch(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"([1-9][0-9]{0,3}[xX]){2}[1-9][0-9]{0,3}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers for x, y, z, as 2x2x2")
    return tuple(int(part) for part in text.lower().split("x"))
