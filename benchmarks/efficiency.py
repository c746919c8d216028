"""What a second rank gains. Run it on two ranks.

The two sides of each comparison take turns, so that a noisy machine slows both alike.
"""

import statistics
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmarks.jobs import thermalised
from prhmc.campaign.runs.start import new_chain
from prhmc.domain.ranks import sleep_until_all_are_here
from prhmc.fields.gauge import GaugeField
from prhmc.job.world import world
from prhmc.performance.bench import time_trajectories
from prhmc.performance.profile import SOLVES
from prhmc.tuning.tuner import TunedChain

WORLD = world()


def weak(name: str, rounds: int) -> None:
    """Two ranks on twice the lattice, against two independent jobs side by side."""
    alone = thermalised(name, MPI.COMM_SELF)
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
        messages = [WORLD.allreduce(share) / 2 for share in two["messages"].values()]
        figures.append(
            np.divide([statistics.harmonic_mean(seconds), max(seconds), *messages], two["seconds"])
        )
    text = "{:.0%}, or {:.0%} of the slower job, with {:.1%} in halos and {:.1%} in sums"
    _say(f"Weak scaling of the {name} job: " + text.format(*np.median(figures, axis=0)))


def strong(name: str, rounds: int) -> None:
    """The same trajectories on two ranks, and on one while the other sleeps."""
    alone, together = thermalised(name, MPI.COMM_SELF), thermalised(name, WORLD)
    ratios = []
    for number in range(rounds):
        whole = np.concatenate(WORLD.allgather(together.links.to_numpy()))  # It is cut along t.
        alone.links = GaugeField.from_numpy(alone.links.lattice, whole)
        alone.trajectory = together.trajectory
        one = time_trajectories(alone, 1)["seconds"] if number % 2 == WORLD.rank else 0.0
        sleep_until_all_are_here(WORLD)
        ratios.append(WORLD.allreduce(one) / _trajectory(together)["seconds"])
    each = " ".join(f"{ratio:.2f}" for ratio in ratios)
    _say(f"The {name} job, two ranks over one: {statistics.median(ratios):.2f} ({each})")


def _trajectory(chain: TunedChain) -> dict[str, Any]:
    WORLD.Barrier()
    return time_trajectories(chain, 1)


def _say(text: str) -> None:
    if WORLD.rank == 0:
        print(text, flush=True)


if __name__ == "__main__":
    weak("standard", rounds=11)
    weak("production", rounds=3)
    strong("standard", rounds=7)
    strong("production", rounds=5)
