"""The time and the profile of a HISQ trajectory on 16⁴ at m = 0.003. Run it under mpirun.

It starts from 16 copies of the production job's field, so it needs no long thermalisation.
"""

import numpy as np
from mpi4py import MPI

from benchmarks.jobs import JOBS, thermalised
from prhmc.campaign.report import breakdown
from prhmc.campaign.runs.start import new_chain
from prhmc.fields.gauge import GaugeField
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.performance.bench import time_trajectories

_PRODUCTION = JOBS["production"]
JOB = _PRODUCTION | {
    "lattice": {"size": [16, 16, 16, 16]},
    "quarks": [{"mass": 0.003, "flavors": 2}, *_PRODUCTION["quarks"][1:]],
    "factors": [
        {"masses": [0.003, 0.02], "flavors": [2, -2]},
        {"masses": [0.02, 0.065, 0.2], "flavors": [2, 1, -3]},
        {"masses": [0.2], "flavors": [3]},
    ],
    "md": {"integrator": "force-gradient", "steps": 8, "gauge_steps": 1},
    "solver": {"force_tolerance": 1e-3, "action_tolerance": 1e-8, "max_iterations": 50000},
    "run": {"thermalization": 0},
}


def main() -> None:
    comm = world()
    small = thermalised("production", MPI.COMM_SELF).links.to_numpy()
    chain = new_chain(validate(JOB).without_measurements(), comm, None)
    lattice = chain.links.lattice
    box = [np.arange(o, o + n) % 8 for o, n in zip(lattice.origin, lattice.extents, strict=True)]
    chain.links = GaugeField.from_numpy(lattice, small[np.ix_(*box[::-1])])
    run = time_trajectories(chain, 1)
    if comm.rank == 0:
        print(f"HISQ at m = 0.003 on 16^4 and {comm.size} rank(s): δH = {run['delta_h'][0]:.2f}")
        print(f"  {breakdown(run['activities'], run['messages'])}")


if __name__ == "__main__":
    main()
