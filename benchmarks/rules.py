"""What an accepted trajectory costs with the noisy rule, over Metropolis's, on the same fields."""

from benchmarks.jobs import JOBS, thermalised
from benchmarks.tuning import PHYSICS, cost, race
from prhmc.campaign.continuation import new_setup
from prhmc.cli.job import world
from prhmc.io.runfile import validate
from prhmc.tuning.chain import TuningChain

CASES = [
    ("standard", "as in jobs.py", JOBS["standard"], 24),
    ("standard", "untuned", PHYSICS["standard"], 8),
    ("production", "as in jobs.py", JOBS["production"], 8),
]

if __name__ == "__main__":
    for name, settings, tables, count in CASES:
        links, methods, chains = thermalised(name, world()).links, ("noisy", "metropolis"), []
        for method in methods:
            job = validate(tables | {"accept": {"method": method}, "run": {"thermalization": 0}})
            chains.append(TuningChain(*new_setup(job.without_measurements())[:2], links))
        print(f"The {name} job, {settings}:")
        noisy, metropolis = map(cost, methods, chains, race(chains, count))
        print(f"  noisy over metropolis: {noisy / metropolis:.2f}")
