"""The figures of heatbath.md. Each study keeps its chains in a folder, and goes on with them."""

import argparse
import math
import re
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyerrors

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
TIMED: dict[str, tuple[Any, ...]] = {  # the trajectories of a round, and the keys that are set
    "prhmc": (300,),
    "With `checkpoint_every = 10`": (100, "run.checkpoint_every=10"),
}
_DEFAULT, _MILC = str(UpdateTable().overrelaxation), "4, MILC"
_BINS = 20


class Sample(NamedTuple):
    moduli: Series  # of the Polyakov loop
    plaquettes: Series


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


def mean_and_tau(chains: Sequence[Series]) -> tuple[Figure, Figure]:
    """Of independent chains together, by pyerrors with its defaults."""
    obs = pyerrors.Obs(list(chains), [f"job|r{n}" for n in range(len(chains))])
    obs.gamma_method()
    return Figure(obs.value, obs.dvalue), Figure(obs.e_tauint["job"], obs.e_dtauint["job"])


def scatter_of(values: Series) -> Figure:
    """The mean of independent values."""
    return Figure(values.mean(), values.std(ddof=1) / math.sqrt(len(values)))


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


def our_series(folder: Path) -> Sample:
    rows = rows_of(folder)
    return Sample(np.hypot(rows["polyakov_re"], rows["polyakov_im"]), rows["plaquette"])


def milc_series(output: Path) -> Sample:
    """MILC's traces lack the factor 1/3."""
    rows = np.array(re.findall(r"(?m)^GMES (\S+) (\S+) \S+ (\S+) (\S+)", output.read_text()), float)
    return Sample(np.hypot(rows[:, 0], rows[:, 1]) / 3, rows[:, 2:].mean(axis=1) / 3)


def samples_of(options: argparse.Namespace) -> dict[str, list[Sample]]:
    """Those that `sweeps` has made, by their overrelaxation, and those that the options name."""
    found = {str(n): [our_series(options.folder / f"overrelaxation={n}")] for n in options.numbers}
    found.setdefault(_DEFAULT, []).extend(map(our_series, options.chains))
    found[_MILC] = [*map(milc_series, options.milc_output)]
    return {name: samples for name, samples in found.items() if samples}


def half_lives(samples: Mapping[str, list[Sample]]) -> dict[str, Figure]:
    joined = {name: np.concatenate([s.moduli for s in each]) for name, each in samples.items()}
    variance = float(np.concatenate([*joined.values()]).var())
    return {name: half_life(moduli, variance) for name, moduli in joined.items()}


def our_seconds(folder: Path, count: int, *settings: str) -> float:
    """For a trajectory of `prhmc run`, with its measurements, its log and its files."""
    folder.mkdir(parents=True, exist_ok=True)
    write_run_file(folder / "job.toml", validate(JOB), "The quenched job")
    history_file = folder / "run/history.csv"
    done = len(read_history(history_file)["trajectory"]) if history_file.exists() else 0
    arguments = ["run", str(folder / "job.toml"), "--out", str(folder / "run")]
    arguments += [f"--set={setting}" for setting in settings]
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
    samples = samples_of(options)
    lives = half_lives(samples)
    print("| Overrelaxation | Trajectories | Modulus | τ_int | Half-life | Plaquette | τ_int |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, each in samples.items():
        moduli, plaquettes = zip(*each, strict=True)
        cells = sum(map(len, moduli)), *mean_and_tau(moduli), lives[name], *mean_and_tau(plaquettes)
        print(f"| {name} | {' | '.join(map(str, cells))} |")


def speed(options: argparse.Namespace) -> None:
    """Seconds in turns with MILC, and the ratios for the chains of `sweeps`."""
    samples = samples_of(options)
    lives = half_lives(samples)
    peers, own = (mean_and_tau([s.moduli for s in samples[name]])[1] for name in (_MILC, _DEFAULT))
    gains = peers.over(own), lives[_MILC].over(lives[_DEFAULT])
    ours, theirs = {name: list[float]() for name in TIMED}, []
    for _ in range(options.rounds):
        theirs.append(milc_seconds(options.milc[0], options.milc[1], 100))
        for n, (name, (count, *settings)) in enumerate(TIMED.items()):
            ours[name].append(our_seconds(options.folder / f"timed/{n}", count, *settings))
    print("| Program | ms a trajectory | Speed over MILC's, by τ_int | By half-life |")
    print(f"|---|--:|--:|--:|\n| MILC | {scatter_of(1e3 * np.array(theirs))} | 1 | 1 |")
    for name, times in ours.items():
        slower = scatter_of(np.divide(times, theirs))
        cells = scatter_of(1e3 * np.array(times)), *(gain.over(slower) for gain in gains)
        print(f"| {name} | {' | '.join(map(str, cells))} |")


def sizes(options: argparse.Namespace) -> None:
    """A trajectory with its measurements on several lattices in turns, as the best of three."""
    print("| Lattice | µs a site |\n|---|--:|")
    with ExitStack() as stack:
        chains = {
            n: stack.enter_context(Chain(JOB | {"lattice": {"size": [n, n, n, 4]}}))
            for n in (4, 8, 12, 16)
        }
        times = {n: list[float]() for n in chains}
        for _ in range(options.rounds):
            for n, chain in chains.items():
                seconds = [chain.step()["seconds"] or 0.0 for _ in range(3)]
                times[n].append(1e6 * min(seconds) / (4 * n**3))
    for n, each in times.items():
        print(f"| {n}³ × 4 | {scatter_of(np.array(each))} |")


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
    studies = {study.__name__: study for study in (sweeps, speed, sizes, hmc, published)}
    add = parser.add_argument
    add("study", choices=studies)
    add("folder", type=Path)
    add("--numbers", nargs="+", type=int, default=[2, 4, 8, 16], help="of overrelaxation sweeps")
    add("--sweeps", type=int, default=15000, help="in all, for each of those")
    add("--count", type=int, default=1000, help="trajectories, for hmc and published")
    add("--milc", nargs=2, type=Path, metavar=("PROGRAM", "INPUT"), help="su3_ora, for this job")
    add("--milc-output", nargs="+", type=Path, default=[], help="of long runs of it")
    add("--chains", nargs="+", type=Path, default=[], help="further runs with the default sweeps")
    add("--rounds", type=int, default=5)
    options = parser.parse_args()
    if options.study == "speed" and not (options.milc and options.milc_output):
        parser.error("speed needs --milc and --milc-output")
    studies[options.study](options)


if __name__ == "__main__":
    main()
