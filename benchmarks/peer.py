"""Seconds for an accepted trajectory, in turns with MILC, QEX and an earlier checkout.

The seconds come from this run alone. The acceptance does not depend on the machine, so it comes
from all the δH that the folder has gathered. Empty the folder when a code or its settings change.
"""

import argparse
import json
import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.codes import HERE, Checkout, Code, Milc, Prhmc, Qex, Turn
from benchmarks.races import OUR_TURN, RACES, Race, started


@dataclass
class Entrant:
    name: str
    code: Code
    count: int  # of trajectories in a turn
    record: Path  # of δH, with a line for each turn
    turns: list[Turn] = field(default_factory=list)

    def gathered(self) -> list[list[float]]:
        lines = self.record.read_text().splitlines() if self.record.exists() else []
        return [json.loads(line) for line in lines]

    def take_turn(self) -> None:
        self.turns.append(self.code.run(self.count, seed=len(self.gathered()) + 1))
        with self.record.open("a") as file:
            print(json.dumps(self.turns[-1].delta_h), file=file)

    def acceptance(self) -> tuple[float, float, int]:
        """With its error and the number of trajectories.

        In equilibrium it is the mean of 2 / (1 + exp |δH|), which scatters little.
        """
        delta_h, ceiling = [x for turn in self.gathered() for x in turn], self.turns[0].ceiling
        chances = [ceiling * (1 - math.tanh(abs(x) / 2)) for x in delta_h]
        return statistics.fmean(chances), _error(chances), len(chances)


def _error(values: list[float]) -> float:
    """That of the mean."""
    return statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def speed_over(ours: Entrant, other: Entrant) -> str:
    """The median of the rounds' ratios. Its error is from their scatter and both acceptances."""
    ratios = [b.seconds / a.seconds for a, b in zip(ours.turns, other.turns, strict=True)]
    (mine, my_error, _), (theirs, their_error, _) = ours.acceptance(), other.acceptance()
    median = statistics.median(ratios)
    relative = math.hypot(1.25 * _error(ratios) / median, my_error / mine, their_error / theirs)
    speed = median * mine / theirs
    digits = 2 if speed < 10 else 1
    return f"{speed:.{digits}f} ± {speed * relative:.{digits}f}"


def print_costs(job: str, entrants: list[Entrant]) -> None:
    heads = "Seconds each | Accepts | From so many δH | Seconds for an accepted one | Over ours"
    print(f"| Job | Code | {heads} |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for each in entrants:
        seconds = statistics.median(turn.seconds for turn in each.turns)
        (accepts, error, count), first = each.acceptance(), each is entrants[0]
        print(
            f"| {job.capitalize() * first} | {each.name} | {seconds:.3g} "
            f"| {100 * accepts:.0f}({100 * error:.0f})% | {count} | {seconds / accepts:.3g} "
            f"| {'' if first else speed_over(entrants[0], each)} |"
        )


def print_profiles(job: str, entrants: list[Entrant]) -> None:
    profiles = {each.name: Counter[str]() for each in entrants if each.turns[0].activities}
    for each in entrants:
        for turn in each.turns if each.name in profiles else ():
            profiles[each.name].update(turn.activities)
    if profiles:
        print(f"\n| {job.capitalize()} job | {' | '.join(profiles)} |")
        print(f"|---|{'--:|' * len(profiles)}")
    for activity, _ in sum(profiles.values(), Counter()).most_common():
        shares = (f"{profile[activity] / profile.total():.0%}" for profile in profiles.values())
        print(f"| {activity} | {' | '.join(shares)} |")


def tuned(checkout: Checkout, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The job with the choices of its warm-up, which are kept beside the warm-up's folder."""
    kept = folder.with_suffix(".json")
    if not kept.exists():
        kept.write_text(json.dumps(checkout.ask("tune", job, str(folder)), indent=1))
    return json.loads(kept.read_text()) | {"run": job["run"]}


def enter(race: Race, options: argparse.Namespace) -> list[Entrant]:
    out = options.out.resolve() / options.job
    job, entrants = started(options.job, out), []

    def add(name: str, code: Code, count: int) -> None:
        record = out / f"{name.replace(',', '').replace(' ', '-')}.delta_h"
        entrants.append(Entrant(name, code, options.count or count, record))

    checkouts = {"prhmc": None if options.without_ours else HERE, "ddc01a8": options.earlier}
    for name, folder in checkouts.items():
        if folder:
            checkout = Checkout(folder)
            settings = tuned(checkout, job, out / name) if race.is_tuned else job
            add(name, Prhmc(checkout, settings), OUR_TURN)
    for forces in (options.forces or [race.milc_forces]) if options.milc else ():
        program, its_job = options.milc
        add(f"MILC, {forces} forces", Milc(program, its_job, forces), race.their_turn)
    for changes in options.settings if options.qex else ():
        words = race.qex | dict(word.split(":") for word in changes.split())
        code = Qex(options.qex, words | {"start": job["run"]["start"]})
        add(f"QEX {changes}".strip(), code, race.their_turn)
    return entrants


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("job", choices=RACES)
    add("--earlier", type=Path, metavar="DIR", help="a checkout of commit ddc01a8")
    add("--milc", nargs=2, type=Path, metavar=("PROGRAM", "INPUT"), help="for the same job")
    add("--forces", nargs="+", type=int, help="try MILC with these numbers of quark forces")
    add("--qex", type=Path, metavar="PROGRAM", help="for the four-flavour job")
    add("--settings", nargs="+", default=[""], help='try QEX with these, such as "fsteps:9"')
    add("--without-ours", action="store_true", help="compare with the first of the others")
    add("--rounds", type=int, default=7)
    add("--count", type=int, help="trajectories in a turn, if not the job's own number")
    add("--out", type=Path, default=Path("runs/peers"), help="for the warm-ups, a field and δH")
    options = parser.parse_args()

    entrants = enter(RACES[options.job], options)
    for _ in range(options.rounds):
        for each in entrants:
            each.take_turn()
    print_costs(options.job, entrants)
    print_profiles(options.job, entrants)


if __name__ == "__main__":
    main()
