"""The time of a CG iteration on the standard job's field, in turns with an earlier checkout."""

import argparse
import statistics
from pathlib import Path

import prhmc
from benchmarks.codes import HERE, Checkout
from benchmarks.races import started
from prhmc.approx.forms import Rational


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--earlier", type=Path, metavar="DIR", help="a checkout of commit ddc01a8")
    add("--rounds", type=int, default=15)
    add("--out", type=Path, default=Path("runs/peers"), help="for a thermalised field")
    options = parser.parse_args()

    job = started("standard", options.out.resolve() / "standard")
    folders = {"prhmc": HERE} | ({"ddc01a8": options.earlier} if options.earlier else {})
    checkouts = [Checkout(folder) for folder in folders.values()]
    for checkout in checkouts:
        checkout.ask("open", job, 0)
    floor = job["quarks"][0]["mass"] ** 2
    root = prhmc.approximate("1/4", (floor, 16 + floor), error=1e-8)
    assert isinstance(root, Rational)
    heatbath = sorted(floor - pole.real for pole in root.poles)
    solves = {
        "One shift, plain single precision": ([floor], "single"),
        "One shift, to 1e-8": ([floor], "mixed"),
        f"{len(heatbath)} shifts, plain single precision": (heatbath, "single"),
        f"{len(heatbath)} shifts, to 1e-8": (heatbath, "mixed"),
    }
    rounds = [
        {name: [each.ask("solve", *solve) for each in checkouts] for name, solve in solves.items()}
        for _ in range(options.rounds)
    ]

    def ratio(above: str, a: int, below: str, b: int) -> str:
        return f"{statistics.median(r[above][a][0] / r[below][b][0] for r in rounds):.2f}"

    heads = [f"{name}: iterations | ns a site | Over plain" for name in folders]
    heads += ["Our speed over ddc01a8"] * (len(folders) - 1)
    print(f"| Solve | {' | '.join(heads)} |\n|---|{'--:|' * (4 * len(folders) - 1)}")
    names = list(solves)
    for number, name in enumerate(names):
        cells, plain = [name], names[number - number % 2]
        for code, (_, iterations) in enumerate(rounds[0][name]):
            each = statistics.median(r[name][code][0] for r in rounds)
            cells += [str(iterations), f"{each:.1f}", ratio(name, code, plain, code)]
        cells += [ratio(name, 1, name, 0)] if options.earlier else []
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
