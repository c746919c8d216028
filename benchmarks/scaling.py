"""Strong and weak scaling of whole trajectories, measured and then projected by a model."""

import argparse
import json
import math
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.model import Model, grown
from prhmc.cli.options import extents
from prhmc.domain.grid import choose_grid, spell
from prhmc.errors import InputError

Size = tuple[int, ...]
Bench = Callable[[Size, int], dict[str, Any]]

MOST_RANKS = 4096


@dataclass(frozen=True)
class Point:
    study: str  # strong or weak
    source: str  # measured, oversubscribed or model
    ranks: int
    size: Size
    seconds: float  # of a trajectory
    efficiency: float | None  # against the study's first point


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    sizes: dict[str, Callable[[int], Size]] = {
        "strong": lambda _: options.strong,
        "weak": lambda ranks: grown(options.weak, ranks),
    }
    try:
        for size_for in sizes.values():
            for ranks in options.ranks:
                choose_grid(size_for(ranks), ranks, None)
        options.out.mkdir(parents=True, exist_ok=True)
    except (InputError, OSError) as error:
        print(f"scaling: {error}", file=sys.stderr)
        sys.exit(2)

    bench = cache(lambda size, ranks: _bench(options, size, ranks))
    points = [p for study in sizes for p in _measure(study, sizes[study], options.ranks, bench)]
    note = "Give --latency and --bandwidth for a projection to more ranks."
    if options.latency is not None:
        model = _model(options, bench)
        points += [p for study in sizes for p in _project(study, sizes[study], model)]
        note = (
            f"Model rows are no measurements. They assume {options.latency:g} µs a message and "
            f"{options.bandwidth:g} GB/s a rank."
        )
    text = f"{_table(points)}\n{note}\n"
    (options.out / "scaling.txt").write_text(text, encoding="utf-8")
    (options.out / "scaling.json").write_text(json.dumps([asdict(point) for point in points]))
    print(text, end="")
    _plot(points, options.out / "scaling.png")
    print(f"Wrote scaling.txt, scaling.json and scaling.png to {options.out}.")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    def counts(text: str) -> list[int]:
        return sorted({int(part) for part in text.split(",")})

    parser = argparse.ArgumentParser(prog="scripts/scaling", description=__doc__)
    add = parser.add_argument
    add("run_file", nargs="?", metavar="RUN.toml", help="as for prhmc bench; start cold or hot")
    add("--ranks", type=counts, default=[1, 2], metavar="1,2,4", help="default: 1,2")
    add("--launcher", default="mpirun -n {ranks}", help="default: %(default)s")
    add("--strong", type=extents, default=(16,) * 4, metavar="16x16x16x16", help="the lattice")
    add("--weak", type=extents, default=(8,) * 4, metavar="8x8x8x8", help="the sites of a rank")
    add("--trajectories", type=int, default=2, metavar="N", help="for each point (default: 2)")
    add("--latency", type=float, metavar="MICROSECONDS", help="of a message, for the model")
    add("--bandwidth", type=float, metavar="GB/S", help="of the network, for each rank")
    add("--out", type=Path, default=Path("runs/scaling"), help="default: %(default)s")
    options = parser.parse_args(arguments)
    if options.ranks[0] < 1 or options.trajectories < 1:
        parser.error("--ranks and --trajectories must be at least 1")
    if "{ranks}" not in options.launcher:
        parser.error('--launcher needs {ranks} for the number of ranks, as in "srun -n {ranks}"')
    network = options.latency, options.bandwidth
    if network != (None, None) and (None in network or not (network[0] >= 0 and network[1] > 0)):
        parser.error("the model needs both a --latency of 0 or more and a positive --bandwidth")
    return options


def _bench(options: argparse.Namespace, size: Size, ranks: int) -> dict[str, Any]:
    command = [
        *shlex.split(options.launcher.replace("{ranks}", str(ranks))),
        *(sys.executable, "-m", "prhmc", "bench", *filter(None, [options.run_file])),
        *("--size", spell(size), "--rounds", "0", "--trajectories", str(options.trajectories)),
        "--json",
    ]
    print(f"Timing {spell(size)} on {ranks} rank(s).", file=sys.stderr, flush=True)
    try:
        output = subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"scaling: the job failed: {error}")
    # A launcher may print lines of its own, or put a label before ours.
    found = [line[line.index('{"size"') :] for line in output.splitlines() if '{"size"' in line]
    if len(found) != 1 or json.loads(found[0])["ranks"] != ranks:
        sys.exit(f"scaling: {options.launcher!r} did not start one job of {ranks} rank(s).")
    return json.loads(found[0])


def _measure(
    study: str, size_for: Callable[[int], Size], counts: Sequence[int], bench: Bench
) -> Iterator[Point]:
    reference = None
    for ranks in counts:
        size = size_for(ranks)
        result = bench(size, ranks)
        seconds = result["trajectory"]["seconds"]
        if result["oversubscribed"]:
            yield Point(study, "oversubscribed", ranks, size, seconds, None)
            continue
        # A larger lattice may need more iterations, which is no fault of the ranks.
        cost = seconds * ranks / (math.prod(size) * result["trajectory"]["traffic"]["exchanges"])
        reference = reference or cost
        yield Point(study, "measured", ranks, size, seconds, reference / cost)


def _model(options: argparse.Namespace, bench: Bench) -> Model:
    """The time for a site depends on the caches, so it is measured at several volumes."""
    sizes = {(2,) * 4, (4,) * 4, options.weak, *([options.strong] if 1 in options.ranks else [])}
    runs = {math.prod(size): bench(size, 1)["trajectory"] for size in sorted(sizes)}
    # Small lattices need fewer iterations than the whole one will.
    traffic = runs[max(runs)]["traffic"]
    times = {
        sites: run["seconds"] / sites * traffic["exchanges"] / run["traffic"]["exchanges"]
        for sites, run in runs.items()
    }
    return Model(times, traffic, 1e-6 * options.latency, 1e9 * options.bandwidth)


def _project(study: str, size_for: Callable[[int], Size], model: Model) -> Iterator[Point]:
    reference = model.seconds(size_for(1), 1) / math.prod(size_for(1))
    for ranks in (2**n for n in range(MOST_RANKS.bit_length())):
        size = size_for(ranks)
        try:
            seconds = model.seconds(size, ranks)
        except InputError:  # The lattice cannot be cut so often.
            return
        efficiency = reference * math.prod(size) / (seconds * ranks)
        yield Point(study, "model", ranks, size, seconds, efficiency)


def _table(points: Sequence[Point]) -> str:
    lines = [f"{'study':<8}{'source':<16}{'ranks':>6}{'lattice':>16}{'seconds':>10}  efficiency"]
    for p in points:
        share = "-" if p.efficiency is None else f"{p.efficiency:.0%}"
        lines.append(
            f"{p.study:<8}{p.source:<16}{p.ranks:>6}{spell(p.size):>16}{p.seconds:>10.3g}{share:>12}"
        )
    if any(point.source == "oversubscribed" for point in points):
        lines.append("Oversubscribed points had more ranks than processors, and show nothing.")
    return "\n".join(lines)


def _plot(points: Sequence[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    styles = {"measured": "C0o-", "oversubscribed": "C3x", "model": "k--"}
    columns = figure.subplots(2, 2, sharex=True, squeeze=False).T
    for study, (times, shares) in zip(("strong", "weak"), columns, strict=True):
        for source, style in styles.items():
            if some := [p for p in points if (p.study, p.source) == (study, source)]:
                ranks = [p.ranks for p in some]
                times.loglog(ranks, [p.seconds for p in some], style, label=source)
                shares.plot(ranks, [p.efficiency or math.nan for p in some], style)
        times.set(title=f"{study} scaling", ylabel="seconds a trajectory")
        times.legend()
        shares.set_xscale("log", base=2)
        shares.set(xlabel="ranks", ylabel="efficiency", ylim=(0, None))
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    main()
