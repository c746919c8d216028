"""How often the verdict errs. benchmarks/verdict.md has the results.

python -m benchmarks.verdict synthetic [--seed S] [--count N]
python -m benchmarks.verdict runs [--seed S] [--count N]
python -m benchmarks.verdict scans [--seed S] [--count N]
python -m benchmarks.verdict real [--seed S] [--store DIR]
"""

import argparse
import itertools
import math
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import prhmc
from benchmarks import chains
from benchmarks.chains import Change, Synthetic
from benchmarks.measured import every, stored, stream
from prhmc.analysis.health.monitor import Monitor
from prhmc.analysis.health.verdict import Health
from prhmc.analysis.reading import dataset_of
from prhmc.analysis.reducer import phase_means
from prhmc.analysis.scans.ensembles import Ensemble, problems_of
from prhmc.analysis.streams import Stream
from prhmc.io.folders.history import Columns
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.series import select

Case = tuple[Columns, Columns, Parameters]  # the history, the flow and the settings

SOUND: list[Change] = [
    chains.gaussian,
    chains.two_states,
    chains.heavy_tails,
    chains.tunnelling,
    chains.heatbath,
    chains.thinned,
]
PACES = [(1, 0.95), (2, 0.4), (2, 0.7), (5, 0.5), (5, 0.9), (15, 0.7)]  # τ_int and acceptance

# The kind to be found, the fault, its change, and what differs from 1000 trajectories of τ = 3.
FAULTS: list[tuple[str, str, Change, dict[str, Any]]] = [
    ("stuck", "nothing accepted in 20", chains.gaussian, {"length": 20, "stall": 0}),
    ("stuck", "the last 20 rejected", chains.gaussian, {"stall": 980}),
    ("stuck", "5% accepted in the last 200", chains.gaussian, {"stall": 800, "stalled": 0.05}),
    ("stuck", "10% accepted throughout", chains.gaussian, {"stall": 0, "stalled": 0.1}),
    ("unthermalized", "20σ off, decaying in 5", chains.transient(20, 0.005), {}),
    ("unthermalized", "5σ off, decaying in 50", chains.transient(5, 0.05), {}),
    ("unthermalized", "3σ off, decaying in 100", chains.transient(3, 0.1), {}),
    ("unthermalized", "2σ off, decaying in 100", chains.transient(2, 0.1), {}),
    ("unthermalized", "a trend of 2σ", chains.trend(2), {}),
    ("unthermalized", "a trend of 1σ", chains.trend(1), {}),
    ("too-short", "10 τ long", chains.slow(100), {}),
    ("too-short", "20 τ long", chains.slow(50), {}),
    ("too-short", "30 τ long", chains.slow(33), {}),
    ("too-short", "50 τ long", chains.slow(20), {}),
    ("frozen-topology", "Q never changes", chains.frozen(1), {}),
    ("frozen-topology", "Q keeps still in the last 200", chains.frozen(0.2), {}),
    ("centre-sector", "|L| is 7 times its scatter", chains.rotated(0.3), {}),
    ("centre-sector", "|L| is 3.5 times its scatter", chains.rotated(0.15), {}),
]

_SMALL, _TINY = {"size": [4, 4, 4, 4]}, {"size": [2, 2, 2, 4]}
_COARSE = {"length": 1.3, "steps": 2, "gauge_steps": 1}
_FLOW = {"measure": {"flow_every": 4, "flow_time": 0.5, "flow_step": 0.1}}


def _run(lattice: Any, beta: float, md: Any, mass: float | None = None) -> dict[str, Any]:
    quarks = [{"mass": mass, "flavors": 2}] if mass else []
    return {"lattice": lattice, "gauge": {"beta": beta}, "md": md, "quarks": quarks}


# The number of trajectories, and the run file.
REAL: dict[str, tuple[int, dict[str, Any]]] = {
    "quenched 4⁴, β = 5.0": (4000, _run(_SMALL, 5.0, {"steps": 4, "gauge_steps": 1}) | _FLOW),
    "quenched 2³×4, β = 5.0, coarse steps": (8000, _run(_TINY, 5.0, _COARSE)),
    "quenched 2³×4, β = 7.0, tunnelling": (8000, _run(_TINY, 7.0, {"steps": 5, "gauge_steps": 1})),
    "heatbath 4⁴, β = 5.6": (10000, _run(_SMALL, 5.6, {}) | {"update": {"method": "heatbath"}}),
    "two flavours 2³×4, β = 5.0, m = 0.2": (2500, _run(_TINY, 5.0, {"steps": 4}, mass=0.2)),
}


def synthetic(rng: np.random.Generator, change: Change, **settings: Any) -> Case:
    chain = Synthetic(rng, **settings)
    change(chain)
    return chain.history, chain.flow, chain.parameters


def as_stream(history: Columns, flow: Columns, parameters: Parameters, skip: int = 0) -> Stream:
    return Stream(Path(), parameters, dataset_of(history, {"flow": flow}, parameters), skip)


def judge(history: Columns, flow: Columns, parameters: Parameters, skip: int = 0) -> Health:
    return as_stream(history, flow, parameters, skip).health


def final_kinds(case: Case) -> list[str]:
    return judge(*case).kinds


def live_kinds(case: Case) -> list[str]:
    """What a job would have said on its way."""
    history, flow, parameters = case
    monitor, kinds = Monitor(parameters), []
    flows = [
        s
        for s in dataset_of(history, {"flow": flow}, parameters).samples
        if s.measurement.kind == "flow"
    ]
    for row in _rows(history):
        news = monitor.observe(
            row,
            [s.select(due) for s in flows if (due := s.trajectories == row["trajectory"]).any()],
        )
        kinds += [problem.kind for problem in news]
    return kinds


def _rows(table: Columns) -> Iterator[dict[str, float]]:
    for values in zip(*table.values(), strict=True):
        yield dict(zip(table, values, strict=True))


def report_alarms(label: str, verdicts: Iterable[list[str]]) -> None:
    found = list(verdicts)
    alarms, kinds = sum(map(bool, found)), Counter(itertools.chain(*found))
    rate = f"{alarms:4} of {len(found):5} = {alarms / max(1, len(found)):5.1%}"
    print(f"{label:<44}{rate}  {dict(kinds) or ''}", flush=True)


def study_synthetic(seed: int, count: int) -> None:
    rng = np.random.default_rng(seed)

    def sound(change: Change, taus: int, each: int) -> Iterator[Case]:
        for (tau, acceptance), _ in itertools.product(PACES, range(each)):
            yield synthetic(rng, change, length=taus * tau, tau=tau, acceptance=acceptance)

    print("False alarms")
    for taus, change in itertools.product((150, 200, 1000), SOUND):
        cases = sound(change, taus, count // len(PACES) // (4 if taus > 200 else 1))
        report_alarms(f"{change.__name__}, {taus} τ long", map(final_kinds, cases))
    cases = itertools.chain(*(sound(change, 200, max(1, count // 100)) for change in SOUND))
    report_alarms("all of them, 200 τ long, while running", map(live_kinds, cases))
    print("Misses")
    for kind, fault, change, settings in FAULTS:
        settings = {"length": 1000, "tau": 3} | settings
        found = [final_kinds(synthetic(rng, change, **settings)) for _ in range(count // 2)]
        missed, healthy = np.mean([(kind not in kinds, not kinds) for kinds in found], axis=0)
        print(f"{kind:<16}{fault:<32}{missed:6.1%} of {len(found)}, {healthy:6.1%} called healthy")


def study_runs(seed: int, count: int) -> None:
    """Whole runs, with the default measurements or with all."""
    rng = np.random.default_rng(seed)
    for label, length, tau, others in [
        ("default measurements", 150, 1, None),
        ("default measurements", 200, 1, None),
        ("default measurements", 600, 4, None),
        ("all on every trajectory", 300, 2, every(1)),
        ("all on every trajectory", 400, 2, every(1)),
        ("the others on every 10th", 1000, 5, every(10)),
    ]:
        runs = (stream(Synthetic(rng, length, tau), every(1), others) for _ in range(count))
        report_alarms(f"{label}, {length} of τ = {tau}", (run.health.kinds for run in runs))
    runs = (stored(stream(Synthetic(rng, 100, 0.5, 1), every(1), every(1))) for _ in range(count))
    report_alarms("all on 100 independent stored fields", (run.health.kinds for run in runs))


def scan_kinds(
    rng: np.random.Generator, points: int, streams: int, length: int, tau: float
) -> list[str]:
    def point() -> Ensemble:
        chains = [stream(Synthetic(rng, length, tau), every(1)) for _ in range(streams)]
        return Ensemble(chains, {}, points * streams)

    return [problem.kind for _ in range(points) for problem in problems_of([point()])]


def study_scans(seed: int, count: int) -> None:
    """Each row has about `count` points. A point's streams are at least 200 τ long together."""
    rng = np.random.default_rng(seed)
    for points, streams, tau in (1, 4, 4), (10, 1, 1), (10, 4, 4):
        scans = (scan_kinds(rng, points, streams, 200, tau) for _ in range(count // points))
        report_alarms(f"{points} × {streams} streams, 200 of τ = {tau}", scans)


def real_chain(name: str, seed: int, store: Path) -> Case:
    """Its trajectories after thermalisation, which are run unless `store` has them."""
    length, tables = REAL[name]
    measure = {"eigenvalues_every": 0, "condensate_sources": 1} | tables.get("measure", {})
    tables = tables | {"measure": measure, "run": {"seed": seed, "thermalization": 200}}
    path = store / f"{name}, seed {seed}.npz"
    if not path.exists():
        rows, flow = [], []
        with prhmc.Chain(tables) as chain:
            for _ in range(200 + length):
                rows.append(chain.step())
                for end in chain.tables.get("flow", [])[-1:]:
                    flow.append(
                        [chain.trajectory, end["time"], end["energy"], end["topological_charge"]]
                    )
        columns: dict[str, Any] = {k: np.array([r[k] for r in rows[200:]], float) for k in rows[0]}
        np.savez(path, flow=np.reshape(flow, (-1, 4)), **columns)
    with np.load(path) as file:
        history = dict(file)
    names = "trajectory", "time", "energy", "topological_charge"
    return history, dict(zip(names, history.pop("flow").T, strict=True)), validate(tables)


def pieces(case: Case, length: int) -> Iterator[Case]:
    history, flow, parameters = case
    for begin in range(0, len(history["trajectory"]) - length + 1, length):
        yield select(history, slice(begin, begin + length)), flow, parameters


def study_real(seed: int, store: Path) -> None:
    """The whole chain gives τ_int. Its pieces of 150 τ or 200 τ are then known to be sound."""
    verdicts: dict[str, list[list[str]]] = {}
    for name in REAL:
        history, _, parameters = case = real_chain(name, seed, store)
        means = phase_means(dataset_of(history, {}, parameters))
        tau = max(gamma_method(each.trajectories, *each.series).tau_int for each in means)
        print(f"{name}: {np.mean(history['accepted']):.0%} accepted, τ_int = {tau:.1f}")
        for taus, kinds in (150, final_kinds), (200, final_kinds), (200, live_kinds):
            label = f"{taus} τ long" + ", while running" * (kinds is live_kinds)
            found = [kinds(piece) for piece in pieces(case, math.ceil(taus * max(1, tau)))]
            verdicts.setdefault(label, []).extend(found)
            report_alarms(f"  {label}", found)
    for label, found in verdicts.items():
        report_alarms(f"all, {label}", found)


STUDIES = {"synthetic": study_synthetic, "runs": study_runs, "scans": study_scans}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chains", choices=[*STUDIES, "real"])
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=600, help="synthetic chains in a row")
    parser.add_argument("--store", type=Path, help="a folder that keeps the real chains")
    options = parser.parse_args()
    if options.chains in STUDIES:
        STUDIES[options.chains](options.seed, options.count)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            study_real(options.seed, options.store or Path(scratch))


if __name__ == "__main__":
    main()
