"""The figures of heatbath.md. Each study keeps its chains in a folder, and goes on with them."""

import argparse
import math
import re
import subprocess
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prhmc import Chain
from prhmc.cli import main as command
from prhmc.io.folders.history import read_history
from prhmc.io.runfile import validate, write_run_file
from prhmc.parameters.update import UpdateTable
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.series import Series

JOB = {"lattice": {"size": [8, 8, 8, 4]}, "gauge": {"beta": 5.69}, "update": {"method": "auto"}}
GAUGES = {
    "wilson": {"beta": 5.0},
    "symanzik": {"beta": 6.5, "action": "symanzik", "u0": 0.7},
    "iwasaki": {"beta": 6.5, "action": "iwasaki"},
    "dbw2": {"beta": 6.5, "action": "dbw2"},
}
PUBLISHED = {5.7: (12, 0.5490, 8e-4), 5.8: (12, 0.56764, 5e-5), 6.0: (16, 0.593678, 2.4e-5)}
_BINS = 20


class Figure(NamedTuple):
    mean: float
    error: float

    def __str__(self) -> str:
        digits = max(0, 1 - math.floor(math.log10(self.error)))
        return f"{self.mean:.{digits}f} ± {self.error:.{digits}f}"

    def over(self, other: "Figure") -> "Figure":
        ratio = self.mean / other.mean
        return Figure(ratio, ratio * math.hypot(self.error / self.mean, other.error / other.mean))

    def pull(self, other: "Figure") -> str:
        return f"{(self.mean - other.mean) / math.hypot(self.error, other.error):+.1f}"


def history(folder: Path, tables: Mapping[str, Any], count: int, **run: Any) -> dict[str, Series]:
    """The rows after the thermalisation, of a chain that has at least so many."""
    run = {"thermalization": 100, "trajectories": count, "checkpoint_every": 500} | run
    if (folder / "history.csv").exists():
        count = run["trajectories"] = max(count, len(rows_of(folder)["trajectory"]))
    with Chain({**tables, "run": run | {"keep_checkpoints": 2}}, out=folder) as chain:
        while chain.trajectory < run["thermalization"] + count:
            chain.step()
    return rows_of(folder)


def mean_of(values: Series) -> Figure:
    return Figure(values.mean(), gamma_method(np.arange(len(values), dtype=float), values).error)


def scatter_of(values: Series) -> Figure:
    """The mean of independent values."""
    return Figure(values.mean(), values.std(ddof=1) / math.sqrt(len(values)))


def tau_of(values: Series) -> Figure:
    """With the error of Madras and Sokal."""
    found = gamma_method(np.arange(len(values), dtype=float), values)
    return Figure(found.tau_int, found.tau_int * math.sqrt((4 * found.window + 2) / len(values)))


def half_life(values: Series, variance: float) -> Figure:
    """The lag at which the autocorrelation is ½. With a given variance it is far sharper than τ."""
    lags = np.arange(1, 60)
    squares = [
        [part.mean() for part in np.array_split((values[lag:] - values[:-lag]) ** 2, _BINS)]
        for lag in lags
    ]
    others = (np.sum(squares, axis=1) - np.transpose(squares)) / (_BINS - 1)
    lives = np.array([np.interp(variance, np.maximum.accumulate(each), lags) for each in others])
    return Figure(lives.mean(), lives.std() * math.sqrt(_BINS - 1))


def rows_of(folder: Path) -> dict[str, Series]:
    """Those after the thermalisation."""
    rows = read_history(folder / "history.csv")
    return {name: column[rows["thermalizing"] == 0] for name, column in rows.items()}


def job_series(folder: Path, overrelaxation: int) -> tuple[Series, Series]:
    """The modulus of the Polyakov loop, and the plaquette."""
    rows = rows_of(folder / f"overrelaxation={overrelaxation}")
    return np.hypot(rows["polyakov_re"], rows["polyakov_im"]), rows["plaquette"]


def milc_series(output: Path) -> tuple[Series, Series]:
    """The same. MILC's traces lack the factor 1/3."""
    rows = np.array(re.findall(r"(?m)^GMES (\S+) (\S+) \S+ (\S+) (\S+)", output.read_text()), float)
    return np.hypot(rows[:, 0], rows[:, 1]) / 3, rows[:, 2:].mean(axis=1) / 3


def our_seconds(folder: Path, count: int, *options: str) -> float:
    """For a trajectory of `prhmc run`, with its measurements, its log and its files."""
    folder.mkdir(parents=True, exist_ok=True)
    write_run_file(folder / "job.toml", validate(JOB), "The quenched job")
    history_file = folder / "run/history.csv"
    done = len(read_history(history_file)["trajectory"]) if history_file.exists() else 0
    arguments = ["run", str(folder / "job.toml"), "--out", str(folder / "run"), *options]
    with (folder / "log").open("w") as log, redirect_stdout(log):
        command([*arguments, f"--trajectories={done + count - 20}"])
    (seconds,) = re.findall(r"Time on rank 0:\s+(\S+) s", (folder / "log").read_text())
    return float(seconds) / count


def milc_seconds(program: Path, job: Path, count: int) -> float:
    text = re.sub(r"(?m)^warms .*", "warms 0", job.read_text())
    text = re.sub(r"(?m)^trajecs .*", f"trajecs {count}", text)
    # It reports the end of its input as a failure.
    run = subprocess.run(
        [program.resolve()], input=text, capture_output=True, text=True, check=False
    )
    (seconds,) = re.findall(r"(?m)^Time = (\S+)", run.stdout)
    return float(seconds) / count


def sweeps(options: argparse.Namespace) -> None:
    """Autocorrelations on the quenched job, for several numbers of overrelaxation sweeps."""
    for n in options.numbers:
        job = JOB | {"update": {"method": "auto", "overrelaxation": n}}
        history(options.folder / f"overrelaxation={n}", job, options.sweeps // (n + 1), seed=1 + n)
    chains = {str(n): job_series(options.folder, n) for n in options.numbers}
    chains |= {"4, MILC": milc_series(options.milc_output)} if options.milc_output else {}
    variance = float(np.concatenate([moduli for moduli, _ in chains.values()]).var())
    print("| Overrelaxation | Trajectories | Modulus | τ_int | Half-life | Plaquette | τ_int |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, (moduli, plaquettes) in chains.items():
        cells = [mean_of(moduli), tau_of(moduli), half_life(moduli, variance)]
        cells += [mean_of(plaquettes), tau_of(plaquettes)]
        print(f"| {name} | {len(moduli)} | {' | '.join(map(str, cells))} |")


def speed(options: argparse.Namespace) -> None:
    """Seconds in turns with MILC, and the ratios for the chains of `sweeps`."""
    chains = {n: job_series(options.folder, n)[0] for n in options.numbers}
    peer, _ = milc_series(options.milc_output)
    variance = float(np.concatenate([*chains.values(), peer]).var())
    ours, theirs = {n: list[float]() for n in chains}, []
    for _ in range(options.rounds):
        theirs.append(milc_seconds(options.milc[0], options.milc[1], 100))
        for n, times in ours.items():
            folder = options.folder / f"timed/{n}"
            times.append(our_seconds(folder, 100, f"--set=update.overrelaxation={n}"))
    print(f"MILC takes {scatter_of(1e3 * np.array(theirs))} ms for an update.\n")
    print("| Overrelaxation | ms a trajectory | Speed over MILC's, by τ_int | By half-life |")
    print("|---|--:|--:|--:|")
    for n, values in chains.items():
        slower = scatter_of(np.divide(ours[n], theirs))
        by_tau = tau_of(peer).over(tau_of(values)).over(slower)
        by_life = half_life(peer, variance).over(half_life(values, variance)).over(slower)
        name = f"{n}, the default" if n == UpdateTable().overrelaxation else n
        print(f"| {name} | {scatter_of(1e3 * np.array(ours[n]))} | {by_tau} | {by_life} |")


def hmc(options: argparse.Namespace) -> None:
    """The heatbath against HMC, on 4⁴."""
    print("| Action | Plaquette: heatbath | HMC | Pull | S / 6Vβ: heatbath | HMC | Pull |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, gauge in GAUGES.items():
        job = {"lattice": {"size": [4] * 4}, "gauge": gauge, "measure": {"polyakov_every": 0}}
        methods: dict[str, dict[str, Any]] = {
            "heatbath": {"update": {"method": "heatbath", "overrelaxation": 1}},
            "hmc": {"md": {"steps": 6, "gauge_steps": 1}, "accept": {"method": "metropolis"}},
        }
        chains = [
            history(options.folder / f"{name}-{method}", job | keys, options.count, tune=False)
            for method, keys in methods.items()
        ]
        cells = []
        for column in "plaquette", "gauge_action":
            ours, theirs = (mean_of(rows[column]) for rows in chains)
            cells += [str(ours), str(theirs), ours.pull(theirs)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def published(options: argparse.Namespace) -> None:
    """Wilson's plaquette against the literature."""
    print(
        "| β | Lattice | Trajectories | Plaquette | Published | Pull |\n|---|---|--:|--:|--:|--:|"
    )
    for beta, (extent, *figure) in PUBLISHED.items():
        job = {"lattice": {"size": [extent] * 4}, "gauge": {"beta": beta}}
        job["update"] = {"method": "heatbath", "overrelaxation": 2}
        folder, count = options.folder / f"beta={beta}", options.count
        values = history(folder, job, count, thermalization=60, checkpoint_every=50)["plaquette"]
        ours, theirs = mean_of(values), Figure(*figure)
        cells = beta, f"{extent}⁴", len(values), ours, theirs, ours.pull(theirs)
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = {study.__name__: study for study in (sweeps, speed, hmc, published)}
    add = parser.add_argument
    add("study", choices=studies)
    add("folder", type=Path)
    add("--numbers", nargs="+", type=int, default=[2, 4, 8, 16], help="of overrelaxation sweeps")
    add("--sweeps", type=int, default=15000, help="in all, for each of those")
    add("--count", type=int, default=1000, help="trajectories, for hmc and published")
    add("--milc", nargs=2, type=Path, metavar=("PROGRAM", "INPUT"), help="su3_ora, for this job")
    add("--milc-output", type=Path, metavar="FILE", help="of a long run of it")
    add("--rounds", type=int, default=5)
    options = parser.parse_args()
    if options.study == "speed" and not (options.milc and options.milc_output):
        parser.error("speed needs --milc and --milc-output")
    studies[options.study](options)


if __name__ == "__main__":
    main()
