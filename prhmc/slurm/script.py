"""The job script that `prhmc submit` writes. Every job of a string runs this same text."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from prhmc.errors import InputError
from prhmc.slurm.commands import seconds
from prhmc.slurm.options import spelled_out, value_of

LOG = "slurm.log"
_LONGEST_LEAD, _UNSURE_LEAD = 300, 60  # seconds between the signal and the time limit
_EARLY = 30  # Slurm looks at its clock only so often, and signals before it would be too late.
_REFUSED = {
    "--array": "the jobs of an array would share one folder. Use --vary for several chains",
    "--wait": "each job would wait for its successor",
    "--hold": "every job of the string would be held",
    "--wrap": "prhmc writes the script",
    "--test-only": "use prhmc submit --print",
    "--quiet": "sbatch would not tell the number of the job",
}


def job_script(folder: Path, work: Sequence[str], mpi: str, options: Sequence[str]) -> str:
    """`work` is what follows `prhmc` in each job, and `options` are the user's for sbatch."""
    _check(options)
    ours = [
        "--job-name=prhmc",
        f"--output={_without_patterns(folder / LOG)}",
        "--open-mode=append",
        "--export=ALL",  # The script loads no modules, and a site's default may be NONE.
        f"--signal=USR2@{_lead(options)}",
    ]
    prhmc = _command(sys.executable, "-P", "-m", "prhmc")  # -P: import nothing from here
    return f"""\
#!/bin/sh
{_directives([*ours, *options])}
#
# Written by prhmc submit. Of two lines for one option, the later one counts.
# To submit this by hand, first make the folder of the log.
# `supervise` queues this script again, runs srun, and cancels that next job if it is not needed.

exec {prhmc} supervise {_command(f"--out={folder}")} --script="$0" --insist -- \\
    srun {_command(f"--mpi={mpi}")} --export=ALL --kill-on-bad-exit \\
    {prhmc} {_command(*work)}
"""


def _check(options: Sequence[str]) -> None:
    if options and not options[0].startswith("-"):
        raise InputError(f"{options[0]!r} is no option of sbatch, such as --ntasks=16.")
    for name, _ in spelled_out(options):
        if name in _REFUSED:
            raise InputError(f"sbatch's {name} cannot be used here: {_REFUSED[name]}.")


def _command(*words: str) -> str:
    """Quoted for the shell. No line begins with a word's text, which might be a directive."""
    return re.sub("[\n\r]", r"\g<0>''", shlex.join(words))


def _lead(options: Sequence[str]) -> int:
    """The signal must leave a short job time to work."""
    limit = seconds(value_of(options, "--time") or "")
    if not limit:
        return _UNSURE_LEAD
    limit += -limit % 60  # Slurm counts whole minutes.
    if signal := value_of(options, "--signal"):
        lead = signal.partition("@")[2] or "60"
        if lead.isdecimal() and int(lead) + _EARLY >= limit:
            raise InputError(
                f"--signal={signal} would stop each job as it starts, because the time limit is "
                f"only {limit} s. Leave --signal out, or ask for more time."
            )
    return min(_LONGEST_LEAD, limit // 10)


def _directives(options: Sequence[str]) -> str:
    """One line for each option, with its value. sbatch reads them, and no shell does."""
    text = ""
    for word in options:
        if not word or re.search(r"[\n\r]", word):
            raise InputError(f"sbatch cannot take {word!r}: it is empty, or has a line break.")
        text += "\n#SBATCH " if word.startswith("-") else " "
        plain = re.fullmatch(r"[\w=/.,@%+-][\w=/.,@%+:-]*", word) and word.lower() != "hetjob"
        text += word if plain else '"{}"'.format(re.sub(r'(["\\])', r"\\\1", word))
    return text.lstrip()


def _without_patterns(path: Path) -> str:
    """In a log's name Slurm replaces %j and the like, unless there is a backslash."""
    return str(path).replace("\\", "\\\\") if "\\" in str(path) else str(path).replace("%", "%%")
