"""Types of command-line values."""

import argparse
import re


def extents(text: str) -> tuple[int, ...]:
    """Four positive numbers, as in 1x1x2x4."""
    if not re.fullmatch(r"([1-9][0-9]{0,8}[xX]){3}[1-9][0-9]{0,8}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not four numbers for x, y, z, t, as 1x1x2x4")
    return tuple(int(part) for part in text.lower().split("x"))


def count(text: str) -> int:
    """A whole number, 0 or more."""
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 999999999")
    return int(text)
