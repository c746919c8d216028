"""The time of examples/transition.toml for a length of 4, beside two others. See locating.md.

python -m benchmarks.transition_cost nf4/beta=5.0_stream=0/checkpoints/000060.h5
"""

import argparse
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import prhmc
from prhmc.io.runfile import read_run_file

EXAMPLE = Path(__file__).parents[1] / "examples/transition.toml"
_SHORT = {"md.length": "1.0", "md.steps": "11", "measure.condensate_every": "4"}
SETTINGS = {
    "Length 2, force tolerance 1e-3": {"solver.force_tolerance": "1e-3"},
    "Length 2, force tolerance 7e-6": {},
    "Length 1, force tolerance 1e-5": _SHORT | {"solver.force_tolerance": "1e-5"},
}


def seconds(chain: prhmc.Chain) -> float:
    count, start = round(4 / chain.parameters["md"]["length"]), time.process_time()
    for _ in range(count):
        chain.step()
    return time.process_time() - start


def compare(field: str, rounds: int) -> None:
    start = {"run.start": field, "run.thermalization": "0"}
    with ExitStack() as stack:
        files = (read_run_file(EXAMPLE, [*(own | start).items()]) for own in SETTINGS.values())
        chains = [stack.enter_context(prhmc.Chain(f.model_dump(exclude_unset=True))) for f in files]
        for chain in chains:
            chain.step()  # The first trajectory also prepares the programs.
        times = np.array([[seconds(chain) for chain in chains] for _ in range(rounds)])
    print("| Settings | Seconds for a length of 4 | Over the first row |\n|---|--:|--:|")
    for name, own in zip(SETTINGS, times.T, strict=True):
        ratios = own / times[:, 0]
        error = np.std(ratios, ddof=1) / np.sqrt(rounds)
        print(f"| {name} | {np.mean(own):.2f} | {np.mean(ratios):.2f} ± {error:.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", help="a gauge file of that physics")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    compare(options.field, options.rounds)
