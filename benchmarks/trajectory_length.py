"""The cost of an independent sample with md.length = "auto", and with fixed lengths."""

import argparse
import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, NamedTuple, Self

import numpy as np

from prhmc.campaign.runs.start import new_chain
from prhmc.fields.gauge import GaugeField
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.kernels.jit import Reals
from prhmc.measure.flow import energy_and_charge
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.series import STREAM_STRIDE
from prhmc.tuning.lengths import LENGTHS
from prhmc.tuning.slow_quantities import flowed
from prhmc.tuning.tuner import TunedChain

_SMALL = {"lattice": {"size": [4, 4, 4, 4]}}
JOBS: dict[str, dict[str, Any]] = {
    "quenched": _SMALL | {"gauge": {"beta": 5.7}},
    "quenched-coarse": {"lattice": {"size": [6, 6, 4, 4]}, "gauge": {"beta": 5.2}},
    "four-flavours": _SMALL | {"gauge": {"beta": 4.9}, "quarks": [{"mass": 0.2, "flavors": 4}]},
    "two-flavours": _SMALL | {"gauge": {"beta": 5.5}, "quarks": [{"mass": 0.1, "flavors": 2}]},
}
_QUANTITIES = "plaquette", "Polyakov loop", "flowed energy", "condensate"


def observe(chain: TunedChain) -> list[float]:
    """Run a trajectory. Its CPU time includes the default measurements, but not the flow."""
    start = time.process_time()
    row = {key: value or 0.0 for key, value in chain.step().items()}
    seconds = time.process_time() - start
    loop = abs(complex(row["polyakov_re"], row["polyakov_im"]))
    energy, condensate = energy_and_charge(flowed(chain.links))[0], row.get("condensate_0", 0.0)
    return [seconds, row["accepted"], row["plaquette"], loop, energy, condensate]


def resumed(path: Path) -> TunedChain:
    with np.load(path) as stored:
        parameters = validate(json.loads(str(stored["parameters"])))
        chain = new_chain(parameters, world(), None, parameters.run.warm_up + len(stored["rows"]))
        chain.links = GaugeField.from_numpy(chain.links.lattice, stored["links"])
    return chain


def extend(folder: Path, job: str, length: str, seed: int, count: int) -> None:
    """Bring a self-tuned chain to so many trajectories after its warm-up."""
    path = folder / f"{job}_{length}_{seed}.npz"
    if path.exists():
        chain, rows = resumed(path), np.load(path)["rows"].tolist()
    else:
        md = {"length": length if length == "auto" else float(length)}
        run = {"thermalization": "auto", "seed": seed}
        chain, rows = new_chain(validate(JOBS[job] | {"md": md, "run": run}), world(), None), []
        while chain.tuner.settings.warm_up:
            chain.step()
    with chain.links.lattice:
        rows += [observe(chain) for _ in range(count - len(rows))]
        parameters = chain.tuner.settings.written_out(chain.plans).model_dump_json()
        np.savez(path, rows=rows, links=chain.links.to_numpy(), parameters=parameters)


@dataclass
class Stored:
    """One chain's file."""

    path: Path
    automatic: bool
    length: float
    warm_up: int
    rows: Reals
    seconds: list[float]

    @classmethod
    def read(cls, path: Path) -> Self:
        with np.load(path) as stored:
            tables, rows = json.loads(str(stored["parameters"])), stored["rows"]
        length, warm_up = tables["md"]["length"], tables["run"]["thermalization"]
        return cls(path, "_auto_" in path.name, length, warm_up, rows, rows[:, 0].tolist())


def retime(chains: list[Stored], seconds: float) -> None:
    """Time them in turns, so that a noisy machine slows all alike."""
    end, running = time.perf_counter() + seconds, [resumed(each.path) for each in chains]
    for each, chain in zip(chains, running, strict=True):
        each.seconds = []
        chain.step()  # The first trajectory also prepares the programs.
    while len(chains[0].seconds) < 4 or time.perf_counter() < end:
        for each, chain in zip(chains, running, strict=True):
            start = time.process_time()
            chain.step()
            each.seconds.append(time.process_time() - start)


class Noisy(NamedTuple):
    value: float
    error: float  # relative

    def __str__(self) -> str:
        digits = max(0, 1 - math.floor(math.log10(self.value * self.error)))
        return f"{self.value:.{digits}f} ± {self.value * self.error:.{digits}f}"


def slowest(chains: list[Stored]) -> tuple[str, Noisy]:
    """The slowest quantity of these chains together, and its 2 τ_int."""
    rows = np.concatenate([each.rows for each in chains])
    numbers = [
        n * STREAM_STRIDE + np.arange(len(c.rows), dtype=float) for n, c in enumerate(chains)
    ]
    taus = [gamma_method(np.concatenate(numbers), values) for values in rows.T[2:]]
    name, found = max(zip(_QUANTITIES, taus, strict=True), key=lambda pair: pair[1].tau_int)
    return name, Noisy(2 * found.tau_int, math.sqrt((4 * found.window + 2) / len(rows)))


def accepted_time(chains: list[Stored]) -> Noisy:
    """The mean of their milliseconds for an accepted trajectory. Its error includes their luck."""
    times, squares = [], []
    for each in chains:
        seconds, accepted = np.array(each.seconds), each.rows[:, 1]
        times.append(1e3 * seconds.mean() / accepted.mean())
        squares.append(sum(x.var() / len(x) / x.mean() ** 2 for x in (seconds, accepted)))
    luck = stdev(times) / fmean(times) / math.sqrt(len(times)) if len(times) > 1 else 0.0
    return Noisy(fmean(times), max(luck, math.sqrt(np.square(times) @ squares) / sum(times)))


def report(job: str, chains: list[Stored]) -> tuple[list[str], str]:
    """The rows of both tables. All chains of one length share τ_int, in accepted trajectories."""
    lines, moves, fixed = [], dict[float, Noisy](), dict[float, Noisy]()
    for length in LENGTHS:
        alike = [each for each in chains if each.length == length]
        (name, tau), accepted = slowest(alike), np.concatenate([c.rows[:, 1] for c in alike])
        moves[length] = Noisy(tau.value * accepted.mean(), tau.error)
        fixed[length] = each = accepted_time([c for c in alike if not c.automatic])
        cost = Noisy(moves[length].value * each.value, math.hypot(tau.error, each.error))
        lines.append(f"| {job} | {length:g} | {len(accepted)} | {name} | {tau} | {cost} |")
    best = min(LENGTHS, key=lambda length: moves[length].value * fixed[length].value)
    least, automatic = moves[best].value * fixed[best].value, [c for c in chains if c.automatic]
    ratios = np.array([moves[c.length].value * accepted_time([c]).value / least for c in automatic])
    squares = ratios.var(ddof=1) / len(ratios) + (ratios.mean() * fixed[best].error) ** 2
    for length in LENGTHS:  # The error of the best length's τ_int cancels where that was chosen.
        slope = ratios @ [(c.length == length) - (length == best) for c in automatic] / len(ratios)
        squares += (slope * moves[length].error) ** 2
    ratio = Noisy(ratios.mean(), math.sqrt(squares) / ratios.mean())
    choices = ", ".join(f"{length:g}" for length in sorted(c.length for c in automatic))
    groups = automatic, [c for c in chains if not c.automatic]
    warm_ups = " and ".join(f"{fmean(c.warm_up for c in group):.0f}" for group in groups)
    return lines, f"| {job} | {best:g} | {choices} | {warm_ups} | {ratio} |"


def print_tables(folder: Path, seconds: float) -> None:
    lengths, ratios = [], []
    for job in JOBS:
        chains = [Stored.read(path) for path in sorted(folder.glob(f"{job}_*.npz"))]
        if seconds:
            retime(chains, seconds / len(JOBS))
        lines, ratio = report(job, chains)
        lengths += lines
        ratios.append(ratio)
    print('| Job | Best length | "auto" chose | Warm-up: "auto" and fixed | "auto" over the best |')
    print("|---|--:|---|---|--:|", *ratios, "", sep="\n")
    print("| Job | Length | Trajectories | Slowest | 2 τ_int | ms an independent sample |")
    print("|---|--:|--:|---|--:|--:|", *lengths, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("chains", nargs="*", metavar="JOB:LENGTH:SEED:TRAJECTORIES", help="none prints the tables")
    add("--out", type=Path, default=Path("runs/trajectory-length"), help="keeps the chains")
    add("--retime", type=float, default=0, metavar="SECONDS", help="time them anew, in turns")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for job, length, seed, count in (chain.split(":") for chain in options.chains):
        extend(options.out, job, length, int(seed), int(count))
    if not options.chains:
        print_tables(options.out, options.retime)


if __name__ == "__main__":
    main()
