"""Integrators and splittings for four flavours on 8⁴, on the same fields and random numbers."""

import argparse
import math
import statistics

from benchmarks.tuning import job_of, race
from prhmc.campaign.runs.start import new_chain
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.parameters.keys import filled

# The integrator, its steps and gauge steps, and the regulators.
SETTINGS = [
    ("processed-leapfrog", 14, 1, (0.2, 0.8)),
    ("leapfrog", 14, 3, (0.2, 0.8)),
    ("omelyan", 7, 2, (0.2, 0.8)),
    ("force-gradient", 5, 1, (0.2, 0.8)),
    ("processed-leapfrog", 18, 1, (0.25,)),
    ("omelyan", 9, 2, (0.25,)),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", help="a thermalised one, at β = 5.2 and m = 0.05")
    parser.add_argument("--trajectories", type=int, default=30)
    options = parser.parse_args()
    tables = {
        "accept": {"method": "metropolis"},
        "solver": {"force_tolerance": 2e-4, "action_tolerance": 1e-5},
        "run": {"start": options.field, "thermalization": 0},
    }
    job = validate(job_of([8] * 4, 5.2, (0.05, 4), **tables)).without_measurements()
    names = "md.integrator", "md.steps", "md.gauge_steps", "quarks[0].preconditioning"
    jobs = [filled(job, dict(zip(names, each, strict=True))) for each in SETTINGS]
    chains = [new_chain(each, world(), None) for each in jobs]
    for each, rows in zip(SETTINGS, race(chains, options.trajectories), strict=True):
        errors = [row["delta_h"] or 0 for row in rows]
        chances = [100 * (1 - math.tanh(abs(error) / 2)) for error in errors]
        spread = statistics.stdev(chances) / math.sqrt(len(rows))
        print(
            f"{each}: {statistics.fmean(row['cg_iterations'] or 0 for row in rows):.0f} iterations,"
            f" rms δH {math.hypot(*errors) / math.sqrt(len(rows)):.2f},"
            f" accepts {statistics.fmean(chances):.0f}({spread:.0f})%"
        )


if __name__ == "__main__":
    main()
