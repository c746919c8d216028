"""What an accepted trajectory costs with the noisy rule, over Metropolis's, on the same fields."""

from benchmarks.jobs import JOBS, thermalised
from benchmarks.tuning import PHYSICS, cost, race
from prhmc.campaign.runs.continuation import new_setup
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.tuning.tuner import Tuner
from prhmc.update.chain import MarkovChain

CASES = [
    ("standard", "as in jobs.py", JOBS["standard"], 24),
    ("standard", "untuned", PHYSICS["standard"], 8),
    ("production", "as in jobs.py", JOBS["production"], 8),
]

if __name__ == "__main__":
    for name, settings, tables, count in CASES:
        start, methods, chains = thermalised(name, world()), ("noisy", "metropolis"), []
        for method in methods:
            job = validate(tables | {"accept": {"method": method}, "run": {"thermalization": 0}})
            own, plans, _ = new_setup(job.without_measurements())
            chains.append(MarkovChain(Tuner(own), plans, start.links, start.trajectory))
        print(f"The {name} job, {settings}:")
        noisy, metropolis = map(cost, methods, chains, race(chains, count))
        print(f"  noisy over metropolis: {noisy / metropolis:.2f}")
