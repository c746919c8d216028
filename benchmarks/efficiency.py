"""What a second rank gains. Run it on two ranks.

The two sides of each comparison take turns, so that a noisy machine slows both alike.
"""

import argparse
import statistics
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmarks.jobs import thermalised
from benchmarks.model import say
from prhmc.campaign.runs.start import new_chain
from prhmc.domain.ranks import sleep_until_all_are_here
from prhmc.fields.gauge import GaugeField
from prhmc.job.world import world
from prhmc.performance.bench import time_trajectories
from prhmc.performance.profile import SOLVES
from prhmc.tuning.tuner import TunedChain

WORLD = world()


def weak(alone: TunedChain, rounds: int) -> list[str]:
    """Two ranks on twice the lattice, against two independent jobs side by side."""
    size = alone.parameters.lattice.model_copy(update={"size": (8, 8, 8, 16)})
    doubled = alone.parameters.model_copy(update={"lattice": size}).with_run(start="cold")
    together = new_chain(doubled, WORLD, (1, 1, 1, 2))
    together.links = GaugeField.from_numpy(together.links.lattice, alone.links.to_numpy())
    figures = []
    for _ in range(rounds):
        one, two = _trajectory(alone), _trajectory(together)
        # The larger lattice needs more iterations, so give each job credit for as many.
        solving = sum(one["activities"].get(activity, 0) for activity in SOLVES)
        more = solving * (two["cg_iterations"] / one["cg_iterations"] - 1)
        seconds = WORLD.allgather(one["seconds"] + more)
        messages = WORLD.allreduce(sum(two["messages"].values())) / 2
        figures.append(
            np.divide([statistics.harmonic_mean(seconds), max(seconds), messages], two["seconds"])
        )
    return [f"{figure:.0%}" for figure in np.median(figures, axis=0)]


def strong(alone: TunedChain, together: TunedChain, rounds: int) -> str:
    """The same trajectories on two ranks, and on one while the other sleeps."""
    ratios = []
    for number in range(rounds):
        whole = np.concatenate(WORLD.allgather(together.links.to_numpy()))  # It is cut along t.
        alone.links = GaugeField.from_numpy(alone.links.lattice, whole)
        alone.trajectory = together.trajectory
        one = time_trajectories(alone, 1)["seconds"] if number % 2 == WORLD.rank else 0.0
        sleep_until_all_are_here(WORLD)
        ratios.append(WORLD.allreduce(one) / _trajectory(together)["seconds"])
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def _trajectory(chain: TunedChain) -> dict[str, Any]:
    WORLD.Barrier()
    return time_trajectories(chain, 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, nargs=2, default=[9, 5], help="for each job")
    say("| Job | Two ranks over one | Weak scaling | Relative to the slower job | In messages |")
    say("|---|--:|--:|--:|--:|")
    for name, rounds in zip(["standard", "production"], parser.parse_args().rounds, strict=True):
        one, two = thermalised(name, MPI.COMM_SELF), thermalised(name, WORLD)
        scaling = weak(one, rounds)  # This needs the same field on both ranks, so it comes first.
        say("| " + " | ".join([name.title(), strong(one, two, rounds), *scaling]) + " |")
