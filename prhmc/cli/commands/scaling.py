"""prhmc scaling"""

import argparse
import json
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from prhmc.cli.commands.bench import STANDARD_JOB
from prhmc.cli.options import add_settings, extents, positive
from prhmc.domain.grid import choose_grid, spell
from prhmc.errors import InputError, RunError
from prhmc.job import launcher
from prhmc.job.world import unstarted_mpi

if TYPE_CHECKING:
    from prhmc.performance.model import Model
    from prhmc.performance.scaling import Bench, Result, ScalingPoint, Size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def counts(text: str) -> list[int]:
        return sorted({positive(part.strip()) for part in text.split(",")})

    add = parser.add_argument
    add(
        "run_file", type=Path, nargs="?", metavar="RUN.toml", help="as for bench; start cold or hot"
    )
    add_settings(parser)
    add("--ranks", type=counts, default=[1, 2], metavar="1,2,4", help="default: 1,2")
    add("--launcher", default="mpirun -n {ranks}", help="default: %(default)s")
    add("--strong", type=extents, default=(16,) * 4, metavar="16x16x16x16", help="the lattice")
    add("--weak", type=extents, default=(8,) * 4, metavar="8x8x8x8", help="the sites of a rank")
    add("--trajectories", type=positive, default=2, metavar="N", help="a point (default: 2)")
    add("--out", type=Path, default=Path("runs/scaling"), help="default: %(default)s")
    add("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("the model (default: as measured, if it was)").add_argument
    add("--latency", type=float, metavar="MICROSECONDS", help="of a message")
    add("--bandwidth", type=float, metavar="GB/S", help="of the network, for each rank")
    add("--overlap", type=float, metavar="SHARE", help="of a transfer that can pass behind work")
    add("--ranks-per-node", type=positive, metavar="N")
    add("--predict", type=extents, metavar="48x48x48x64", help="in place of the strong lattice")


def main(options: argparse.Namespace) -> None:
    unstarted_mpi()  # A process that has started MPI cannot safely call mpirun.

    from prhmc.performance.scaling import grown, measured_points, projected_points

    sizes: dict[str, Callable[[int], Size]] = {
        "strong": lambda _: options.strong,
        "weak": partial(grown, options.weak),
    }
    _check(options)
    bench = cache(partial(_bench, options))
    runs = {study: [bench(sizes[study](n), n) for n in options.ranks] for study in sizes}
    points = [point for study in sizes for point in measured_points(study, runs[study])]
    note = "For a projection to more ranks, use two nodes, or give --latency and --bandwidth."
    if model := _model(options, bench, runs["weak"]):
        sizes["strong"] = lambda _: options.predict or options.strong
        points += [p for study in sizes for p in projected_points(study, sizes[study], model)]
        note = (
            f"Model rows are no measurements. They assume {model.network.describe()}, and "
            f"{model.ranks_per_node} rank(s) a node, whose work takes {model.crowding:.2f} times "
            "as long as that of a rank alone."
        )
    _report(options, points, note)


def _check(options: argparse.Namespace) -> None:
    from prhmc.io.folders.job import JobFolder
    from prhmc.io.runfile import read_run_file
    from prhmc.performance.scaling import grown

    if launcher.size() > 1:
        raise InputError("prhmc scaling starts its own jobs, so run it without mpirun or srun.")
    if "{ranks}" not in options.launcher:
        raise InputError('--launcher needs {ranks} for the number of ranks: "srun -n {ranks}".')
    latency, bandwidth = options.latency, options.bandwidth
    is_described = None not in (latency, bandwidth) and latency >= 0 and bandwidth > 0
    if (latency, bandwidth) != (None, None) and not is_described:
        raise InputError(
            "The model needs both a --latency of 0 or more and a positive --bandwidth."
        )
    if not 0 <= (options.overlap or 0) <= 1:
        raise InputError("--overlap must lie between 0 and 1.")
    read_run_file(options.run_file or STANDARD_JOB, options.set)
    choose_grid(options.predict or options.strong, 1, None)
    for ranks in options.ranks:
        for size in options.strong, grown(options.weak, ranks):
            choose_grid(size, ranks, None)
    JobFolder(options.out).create()


def _bench(options: argparse.Namespace, size: "Size", ranks: int) -> "Result":
    command = [
        *_launcher(options.launcher.replace("{ranks}", str(ranks))),
        *(sys.executable, "-P", "-m", "prhmc", "bench", "--json", "--profile", "--rounds=0"),
        *(f"--size={spell(size)}", f"--trajectories={options.trajectories}"),
        *(f"--set={key}={value}" for key, value in options.set),
        *([str(options.run_file.absolute())] if options.run_file else []),
    ]
    print(f"Timing {spell(size)} on {ranks} rank(s).", file=sys.stderr)
    try:
        output = subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True)
    except OSError as error:
        raise InputError(
            f"{command[0]} cannot be run: {error.strerror}. Give a --launcher."
        ) from None
    except subprocess.CalledProcessError as error:
        kind = InputError if error.returncode == 2 else RunError
        raise kind(f"That job failed with status {error.returncode}.") from None
    # A launcher may print lines of its own, or put a label before ours.
    found = [json.loads(text) for text in re.findall(r'\{"size".*', output)]
    if [result["ranks"] for result in found] != [ranks]:
        raise InputError(f"{options.launcher!r} did not start one job of {ranks} rank(s).")
    return found[0]


def _launcher(text: str) -> list[str]:
    from prhmc.slurm.commands import with_mpi_type

    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"--launcher: {error}.") from None
    return with_mpi_type(words, unstarted_mpi().Get_library_version())


def _model(options: argparse.Namespace, bench: "Bench", weak: list["Result"]) -> "Model | None":
    from prhmc.performance.model import Network
    from prhmc.performance.scaling import fit_model, measured_network

    network = measured_network(weak)
    if options.latency is not None:
        overlap = network.overlap if network else 0.0
        network = Network(1e-6 * options.latency, 1e9 * options.bandwidth, overlap)
    if not network:
        return None
    if options.overlap is not None:
        network = network._replace(overlap=options.overlap)
    sizes = {(2,) * 4, (4,) * 4, options.weak, *([options.strong] if 1 in options.ranks else [])}
    sharing = options.ranks_per_node or max(result["ranks_per_node"] for result in weak)
    return fit_model([bench(size, 1) for size in sorted(sizes)], weak, network, sharing)


def _report(options: argparse.Namespace, points: list["ScalingPoint"], note: str) -> None:
    from prhmc.performance.display import plot, table

    text, rows = f"{table(points)}\n{note}\n", [asdict(point) for point in points]
    (options.out / "scaling.txt").write_text(text, encoding="utf-8")
    (options.out / "scaling.json").write_text(json.dumps(rows))
    files = "scaling.txt, scaling.json and scaling.png"
    try:
        plot(points, options.out / "scaling.png")
    except ImportError:
        files = "scaling.txt and scaling.json"
        print('Warning: The plot needs prhmc\'s extra "analysis".', file=sys.stderr)
    told = f"{text}Wrote {files} to {options.out}."
    print(json.dumps({"points": rows, "note": note}) if options.json else told)
