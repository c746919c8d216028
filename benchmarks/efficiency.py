"""Two ranks on one lattice, against two independent jobs side by side. Run it on two ranks."""

import statistics

from mpi4py import MPI

from prhmc.campaign.start import new_chain
from prhmc.cli.bench import STANDARD_JOB
from prhmc.io.runfile import validate
from prhmc.performance.bench import time_trajectories

WORLD = MPI.COMM_WORLD


def compare(name: str, alone: list[int], together: list[int], rounds: int) -> None:
    """The two take turns, so that a noisy machine slows both alike."""
    jobs = (validate(STANDARD_JOB | {"lattice": {"size": size}}) for size in (alone, together))
    chains = [
        new_chain(job.without_measurements(), comm, None)
        for job, comm in zip(jobs, (MPI.COMM_SELF, WORLD), strict=True)
    ]
    rates: tuple[list[float], list[float]] = [], []
    shares = []
    for _ in range(rounds):
        for chain, record in zip(chains, rates, strict=True):
            WORLD.Barrier()
            run = time_trajectories(chain, 1)
            work = len(chain.links.lattice.sites) * run["cg_iterations"]
            record.append(WORLD.allreduce(work / run["seconds"]))
        shares.append([seconds / run["seconds"] for seconds in run["messages"].values()])
    halos, sums = (
        WORLD.allreduce(statistics.fmean(share)) / 2 for share in zip(*shares, strict=True)
    )
    if WORLD.rank == 0:
        efficiency = sum(rates[1]) / sum(rates[0])
        print(f"{name}: {efficiency:.0%}, with {halos:.1%} in halos and {sums:.1%} in sums")


if __name__ == "__main__":
    compare("Weak scaling, 8^4 a rank", [8, 8, 8, 8], [8, 8, 8, 16], rounds=15)
    compare("Strong scaling, 16^4", [16] * 4, [16] * 4, rounds=2)
