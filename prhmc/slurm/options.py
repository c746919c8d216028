"""Reading sbatch's options as sbatch does: a long one may be cut short, and short ones joined."""

import itertools
import math
import re
import shlex
from collections.abc import Iterator, Sequence

_SHORT = {
    "a": "--array",
    "H": "--hold",
    "M": "--clusters",
    "N": "--nodes",
    "n": "--ntasks",
    "Q": "--quiet",
    "t": "--time",
    "W": "--wait",
}
_WITHOUT_VALUE = "hHOQsvVW"  # More short options may follow one of these in the same word.
# Those that matter here. A name comes before any that begins with it.
_LONG = *_SHORT.values(), "--ntasks-per-node", "--signal", "--test-only", "--wrap"


def options_in(script: str) -> list[str]:
    """Those of the #SBATCH lines. Only on sbatch's command line do they beat SBATCH_ variables."""
    head = itertools.takewhile(lambda line: line.strip()[:1] in ("", "#"), script.split("\n"))
    lines = (line.removeprefix("#SBATCH") for line in head if line.startswith("#SBATCH"))
    return [word for line in lines for word in shlex.split(line, comments=True)]


def spelled_out(options: Sequence[str]) -> Iterator[tuple[str, str | None]]:
    """Each option that matters here by its full name, with its value if it takes one."""
    for word, following in itertools.zip_longest(options, options[1:]):
        if long := re.fullmatch(r"(--[^=]+)(?:=(.*))?", word, re.DOTALL):
            # If several names begin so, sbatch refuses the word.
            for name in [name for name in _LONG if name.startswith(long[1])][:1]:
                yield name, following if long[2] is None else long[2]
        elif short := re.fullmatch(f"-([{_WITHOUT_VALUE}]*)(.?)(.*)", word, re.DOTALL):
            for letter in filter(_SHORT.__contains__, short[1] + short[2]):
                yield _SHORT[letter], short[3] or following


def value_of(options: Sequence[str], name: str) -> str | None:
    """What sbatch would take for an option that has a value."""
    return dict(spelled_out(options)).get(name)


def tasks(options: Sequence[str]) -> int | None:
    """The number of ranks that these options ask for, where that is plain."""
    total, nodes = value_of(options, "--ntasks"), value_of(options, "--nodes")
    factors = [total] if total else [nodes, value_of(options, "--ntasks-per-node") or "1"]
    return (
        math.prod(int(n) for n in factors if n)
        if all(n and n.isdecimal() for n in factors)
        else None
    )
