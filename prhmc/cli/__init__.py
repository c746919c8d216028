"""The command line. Each command is a module with `add_arguments` and `main`.

A module with `REST`, which names them for the help, gets the words after `--` as `options.rest`.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from prhmc._version import __version__
from prhmc.cli.commands import (
    analyze,
    approx,
    bench,
    check,
    convert,
    init,
    measure,
    plan,
    run,
    scaling,
    scan,
    status,
    submit,
    supervise,
    tune,
)
from prhmc.errors import InputError, RunError
from prhmc.job import launcher
from prhmc.job.output import prepare_output, tell
from prhmc.job.world import abort_job, is_alone, is_root

# Name: module, whether all ranks take part, and what it does.
_COMMANDS = {
    "init": (init, False, "write a commented run file"),
    "check": (check, True, "test the algorithm at a run file's parameters"),
    "tune": (tune, True, "find the cheapest settings, and write a new run file"),
    "bench": (bench, True, "time the kernels and whole trajectories"),
    "plan": (plan, True, "tell what a campaign will cost, from a pilot run"),
    "run": (run, True, "start or continue a chain"),
    "scan": (scan, True, "start or continue a chain for each of several values"),
    "status": (status, False, "summarise a running or stopped campaign"),
    "analyze": (analyze, False, "average a run's history, with autocorrelation"),
    "measure": (measure, True, "measure a gauge file, or all fields of a run"),
    "convert": (convert, True, "write a gauge file in another format"),
    "submit": (submit, False, "run a campaign as a string of Slurm jobs"),
    "supervise": (supervise, False, "be one job of such a string; for job scripts"),
    "scaling": (scaling, False, "time trajectories on several numbers of ranks"),
    "approx": (approx, False, "compute the best approximation of a power"),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 for success, 2 for bad input and 1 for a failure."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # The cores belong to the ranks.
    prepare_output()
    launcher.leave_interactive_step()
    options = _parse(list(sys.argv[1:] if arguments is None else arguments))
    command, collective, _ = _COMMANDS[options.command]
    if not collective and launcher.rank() != 0:
        return 0
    launcher.die_with_launcher()
    try:
        command.main(options)
    except (InputError, RunError) as error:
        if is_root():
            tell(f"prhmc: {error}", sys.stderr)
        elif is_alone():  # Nothing makes this process wait for the one that speaks: see `_parse`.
            return 0
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        abort_job()
        tell(f"prhmc: {error}", sys.stderr)
        return 1
    except BaseException:
        abort_job()
        raise
    return 0


def _parse(arguments: list[str]) -> argparse.Namespace:
    if arguments[:1] == ["analyse"]:
        arguments[0] = "analyze"
    parser = argparse.ArgumentParser(
        prog="prhmc", description="Exact Rational Hybrid Monte Carlo for staggered lattice QCD."
    )
    parser.add_argument("--version", action="version", version=f"prhmc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (command, _, purpose) in _COMMANDS.items():
        subparser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in arguments:  # The others' options would only take time.
            command.add_arguments(subparser)
        if hasattr(command, "REST") and arguments[:1] == [name]:
            subparser.usage = (
                f"{subparser.format_usage().split(None, 1)[1].rstrip()} [-- {command.REST}]"
            )
            end = [*arguments, "--"].index("--")
            subparser.set_defaults(rest=arguments[end + 1 :])
            arguments = arguments[:end]
    if launcher.rank() == 0:
        return parser.parse_args(arguments)
    # Leave help and complaints to rank 0. A failure here could make the launcher cut it short.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            return parser.parse_args(arguments)
        except SystemExit:
            sys.exit(0)
