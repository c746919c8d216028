"""The cost of an independent topological charge, with and without a defect. See exchange.md.

    python -m benchmarks.exchange plain JOB DIR TRAJECTORIES
    python -m benchmarks.exchange ladder JOB DIR TRAJECTORIES STREAMS
    python -m benchmarks.exchange costs DIR

The first two go on where they stopped. The last times all sides in turn, and prints the table.
"""

import contextlib
import io
import itertools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from prhmc import cli
from prhmc.analysis.status.scans import read_scan_status
from prhmc.campaign.runs.start import new_chain
from prhmc.fields.gauge import GaugeField
from prhmc.io.folders.contents import read_contents
from prhmc.io.folders.ladder import WALKER
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.gauge.formats import write_gauge_file
from prhmc.io.runfile import validate, write_run_file
from prhmc.measure.flow import gradient_flow
from prhmc.parameters import Parameters
from prhmc.statistics.series import Series
from prhmc.tuning.tuner import TunedChain
from prhmc.update.exchange import Exchange

ALONE = MPI.COMM_SELF

# The rectangles weigh −0.124 of the plaquettes, where DBW2's weigh −0.115.
STIFF = {"action": "symanzik", "coefficients": "tree", "u0": 0.635}
FLOW = {"flow_every": 5, "flow_time": 1.0, "flow_step": 0.1}
UNIT = 0.78  # the clover's Q of one instanton, after that flow
LOOK_EVERY = 25  # trajectories of a plain chain
COMMON: dict[str, Any] = {
    "lattice": {"size": [6, 6, 6, 6]},
    "measure": {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0},
    "run": {"thermalization": 20, "tune": False, "checkpoint_every": 50, "keep_checkpoints": 2},
}
HMC = {"md": {"steps": 4, "gauge_steps": 1}, "accept": {"method": "metropolis"}}
HEATBATH = {"update": {"method": "heatbath", "overrelaxation": 1}}
QUARKS = {
    "quarks": [{"mass": 1.0, "flavors": 4}],
    "solver": {"force_tolerance": 1e-4, "action_tolerance": 1e-7},
}
JOBS: dict[str, dict[str, Any]] = {
    "hmc": {"gauge": STIFF | {"beta": 15.0}} | HMC,
    "heatbath": {"gauge": STIFF | {"beta": 15.0}} | HEATBATH,
    "quarks": {"gauge": STIFF | {"beta": 14.0}} | HMC | QUARKS,
}
DEFECT = "--defect=1:0.5", "--defect-size=3x3x3"


def parameters(job: str, **run: Any) -> Parameters:
    return validate(COMMON | JOBS[job]).with_run(**run)


def charged_start(job: str, folder: Path) -> str:
    """The file of a field with |Q| = 1. Hot starts often get stuck in that sector."""
    path, seed = folder / f"{job}.h5", 1
    while not path.exists():
        seed += 1
        settings = validate(COMMON | HEATBATH | {"gauge": JOBS[job]["gauge"]})
        chain = new_chain(settings.with_run(start="hot", seed=seed), ALONE, None)
        if abs(_charge_after(chain, 60)) == 1:
            write_gauge_file(path, chain.links, "hdf5", 0, "")
    return str(path.resolve())


def _charge_after(chain: TunedChain, trajectories: int) -> int:
    for _ in range(trajectories):
        chain.step()
    *_, last = gradient_flow(chain.links.copy(), FLOW["flow_time"], FLOW["flow_step"])
    return round(last["topological_charge"] / UNIT)


def plain(job: str, folder: Path, trajectories: int) -> None:
    """Count how often a chain loses the charge. Then it goes back, with new random numbers."""
    chain = new_chain(parameters(job, start=charged_start(job, folder)), ALONE, None)
    path, draft, kept, charges = folder / f"{job}.npz", folder / "draft.npz", [chain.links], []
    if path.exists():
        with np.load(path) as stored:
            charges = stored["charges"].tolist()
            kept = [GaugeField.from_numpy(chain.links.lattice, each) for each in stored["kept"]]
    while (done := LOOK_EVERY * len(charges)) < trajectories:
        chain.links, chain.trajectory = kept[-1], done
        charges.append(_charge_after(chain, LOOK_EVERY))
        kept = [*kept[-3:], chain.links] if charges[-1] else kept[:1]
        np.savez(draft, charges=charges, kept=[links.to_numpy() for links in kept])
        draft.replace(path)


def ladder(job: str, folder: Path, trajectories: int, streams: int) -> None:
    """A scan in which every replica begins with the charge."""
    tables = COMMON | JOBS[job] | {"measure": COMMON["measure"] | FLOW}
    settings = validate(tables).with_run(start=charged_start(job, folder))
    write_run_file(run_file := folder / f"{job}.toml", settings, "A frozen charge.")
    options = f"--out={folder / job}", f"--trajectories={trajectories}", f"--streams={streams}"
    with contextlib.redirect_stdout(io.StringIO()):
        cli.main(["scan", str(run_file), *DEFECT, *options])


def lifetime(job: str, folder: Path) -> tuple[int, int]:
    """The trajectories of a plain chain with the charge, and how often it lost that."""
    with np.load(folder / f"{job}.npz") as stored:
        return LOOK_EVERY * len(stored["charges"]), int(np.sum(stored["charges"] == 0))


def stays(scan: ScanFolder) -> tuple[Series, int]:
    """Each field's sum of Q over its time in a physical chain, and how many kept Q to the end."""
    sums, charged = [], 0
    for member in scan.manifest().results:
        contents = read_contents(scan.run_folder(member))
        history, flow = contents.history, contents.tables["flow"]
        rows = flow["trajectory"].astype(int) - 1
        used = (flow["time"] == FLOW["flow_time"]) & (history["thermalizing"][rows] == 0)
        charges, walkers = (
            np.round(flow["topological_charge"][used] / UNIT),
            history[WALKER][rows[used]],
        )
        for own in (charges[walkers == walker] for walker in np.unique(walkers)):
            sums.append(FLOW["flow_every"] * own.sum())
            charged += bool(own[-1])
    return np.array(sums), charged


def tau_of(sums: Series, weights: Series) -> float:
    """Each visit starts a sample of the integral of the autocorrelation: the visits that remain."""
    return float(weights @ sums**2 / (2 * weights @ np.abs(sums)))


def seconds_each(
    folder: Path, plains: list[str], ladders: list[str], rounds: int = 10
) -> dict[str, Series]:
    """Of an update of each plain chain, and of all replicas of each ladder with their swaps."""

    def timer(rungs: list[Parameters], start: str) -> Callable[[], float]:
        chains = [
            new_chain(rung.with_run(start=start, thermalization=0), ALONE, None) for rung in rungs
        ]
        exchange, count = Exchange(rungs), 2 if rungs[1:] else 10

        def run() -> float:
            begun = time.process_time()
            for _, (rung, chain) in itertools.product(range(count), enumerate(chains)):
                row = chain.step()
                if exchange.partner(rung, chain.trajectory) is not None:
                    exchange.offer(rung, chain.trajectory, chain.links, row["gauge_action"] or 0)
            return (time.process_time() - begun) / count

        run()
        return run

    timers = {job: timer([parameters(job)], charged_start(job, folder)) for job in plains}
    for job in ladders:
        (report, *_) = read_scan_status(ScanFolder(folder / job)).ladders
        rungs = [RunFolder(path).parameters() for path in report.folders]
        idle = [rung.without_measurements() for rung in rungs if rung]
        timers[f"{job} ladder"] = timer(idle, charged_start(job, folder))
    table = np.array([[run() for run in timers.values()] for _ in range(rounds)])
    return dict(zip(timers, table.T, strict=True))


def costs(folder: Path) -> None:
    """The ranges hold 68%: from Poisson's law for the losses, and a bootstrap of the fields."""
    plains = [job for job in JOBS if (folder / f"{job}.npz").exists()]
    tempered = [job for job in JOBS if (folder / job).exists()]
    seconds = seconds_each(folder, plains, tempered)
    rng, draws = np.random.default_rng(1), 4000
    taus, found = {}, {}
    for job in plains:
        length, losses = lifetime(job, folder)
        taus[job] = length / rng.gamma(losses + 0.5, size=draws)
        found[job] = f"{losses} losses in {length} trajectories"
    for job in tempered:
        sums, charged = stays(scan := ScanFolder(folder / job))
        sums, ladders = sums[sums != 0], read_scan_status(scan).ladders
        taus[name := f"{job} ladder"] = np.array(
            [tau_of(sums, weights) for weights in rng.dirichlet(np.ones(len(sums)), draws)]
        )
        found[name] = (
            f"{len(sums)} charged fields, {charged} last seen so; {len(ladders[0].rungs)} rungs, "
            f"{sum(x.round_trips for x in ladders)} round trips in "
            f"{sum(x.trajectories for x in ladders)} trajectories"
        )
    cost = {name: 2 * tau * rng.choice(seconds[name], draws) for name, tau in taus.items()}
    print("| Chain | Seen | τ_int(Q) | ms an update | Seconds for a Q | Over plain HMC |")
    print("|---|---|---|---|---|---|")
    for name, tau in taus.items():
        base = "quarks" if "quarks" in name else "hmc"
        ratio = "1" if name == base else _spell(cost[name] / cost[base])
        cells = found[name], _spell(tau), _spell(1000 * seconds[name]), _spell(cost[name]), ratio
        print(f"| {name} | {' | '.join(cells)} |")


def _spell(samples: Series) -> str:
    low, middle, high = (float(f"{x:.2g}") for x in np.percentile(samples, [16, 50, 84]))
    return f"{middle:g} ({low:g} to {high:g})"


if __name__ == "__main__":
    what, *words = sys.argv[1:]
    if what == "costs":
        costs(Path(*words))
    else:
        (place := Path(words[1])).mkdir(parents=True, exist_ok=True)
        studies: dict[str, Callable[..., None]] = {"plain": plain, "ladder": ladder}
        studies[what](words[0], place, *map(int, words[2:]))
