"""The scaling model against measurements. Run it on two hosts, with one rank each.

As in `prhmc scaling`, the model gets the cost of messages, and trajectories on one rank.
Those run on 4⁴ and 8⁴ sites, so it must interpolate for 6⁴. Both ranks time them at once, because
our hosts share one machine. From a two-rank job the model learns only how many exchanges and sums
there were. All take turns, so that a noisy machine slows them alike.
"""

import argparse

import numpy as np
from mpi4py import MPI

from benchmarks.jobs import JOBS
from prhmc.campaign.runs.start import new_chain
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.performance.bench import time_trajectories
from prhmc.performance.model import Model, Network
from prhmc.performance.network import time_messages
from prhmc.performance.profile import Profile
from prhmc.tuning.tuner import TunedChain

WORLD = world()
SHORT = {"md": {"length": 0.1, "steps": 1, "gauge_steps": 1}, "run": {"start": "hot"}}


def compare(name: str, rounds: int) -> str:
    """A row of the table."""
    alone = {n**4: _chain(name, (n,) * 4, MPI.COMM_SELF) for n in (4, 8)}
    together = {n: _chain(name, (n, n, n, 2 * n), WORLD) for n in (4, 6, 8)}
    networks, figures = [], {n: list[tuple[float, float]]() for n in together}
    for _ in range(rounds):
        messages = time_messages(WORLD)
        networks.append(Network(**messages["network"]))
        profiles = {sites: slower_profile(chain) for sites, chain in alone.items()}
        model = Model(profiles, messages["copying"], networks[-1])
        for n, chain in together.items():
            job = slower_profile(chain)
            prediction = model.predict(job, chain.links.lattice.size, 2)
            figures[n].append((prediction.work / job.seconds, sum(prediction) / job.seconds - 1))
    latency, bandwidth, overlap = np.median(networks, axis=0)
    link = f"{1e6 * latency:.0f} µs, {1e-9 * bandwidth:.2g} GB/s, overlap {overlap:.1f}"
    cells = ["{:.0%}, {:+.0%}".format(*np.median(rows, axis=0)) for rows in figures.values()]
    spread = max(np.ptp(rows, axis=0)[0] for rows in figures.values())
    return "| " + " | ".join([link, name.title(), *cells, f"{100 * spread:.0f}"]) + " |"


def _chain(name: str, size: tuple[int, ...], comm: MPI.Intracomm) -> TunedChain:
    job = validate(JOBS[name] | SHORT | {"lattice": {"size": size}})
    chain = new_chain(job.without_measurements().with_run(thermalization=0), comm, None)
    chain.step()  # The first trajectory also prepares the programs.
    return chain


def slower_profile(chain: TunedChain) -> Profile:
    """That of the slower rank."""
    WORLD.Barrier()
    mine = Profile.from_bench(time_trajectories(chain, 1, profile=True))
    return max(WORLD.allgather(mine), key=lambda profile: profile.seconds)


def say(text: str) -> None:
    if WORLD.rank == 0:
        print(text, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=["standard", "production"])
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    say("| Link, as measured | Job | 4⁴ a rank | 6⁴ a rank | 8⁴ a rank | Range, in points |")
    say("|---|---|--:|--:|--:|--:|")
    for name in options.jobs:
        say(compare(name, options.rounds))
