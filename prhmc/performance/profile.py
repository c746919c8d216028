"""What a model of more ranks needs to know about a trajectory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from prhmc.domain.clock import Clock
from prhmc.domain.pattern import Pattern, Read

SOLVES = "force solves", "heatbath", "quark action", "noisy correction"


class Use(NamedTuple):
    """Sums over the exchanges of one kind of halo."""

    exchanges: float
    half_bytes: float  # of half an item
    covered: float  # the seconds of the work that was done while they travelled


@dataclass(frozen=True)
class Profile:
    seconds: float
    solving: float  # the part of those that grows with the iterations
    sums: float
    halos: Mapping[Pattern, Use]

    @property
    def sweeps(self) -> float:
        """The exchanges of the commonest kind, which with quarks are two for each iteration."""
        return max((use.exchanges for use in self.halos.values()), default=1.0)

    @classmethod
    def from_bench(cls, trajectory: Mapping[str, Any]) -> Self:
        """From what `prhmc bench --profile --json` says about a trajectory."""
        halos = {
            Pattern(
                tuple(map(tuple, blocks)), tuple(Read(n, tuple(at)) for n, at in reads), slots
            ): Use(*use)
            for (blocks, reads, slots), use in trajectory["halos"]
        }
        solving = sum(trajectory["activities"].get(name, 0.0) for name in SOLVES)
        return cls(trajectory["seconds"], solving, trajectory["traffic"]["sums"], halos)


def halo_uses(clock: Clock, trajectories: int) -> list[tuple[Pattern, Use]]:
    """Those of one trajectory, if the clock has seen so many."""
    return [
        (pattern, Use(*(float(n / trajectories) for n in sums)))
        for pattern, usage in clock.halos.items()
        if (sums := (usage["count"], usage["half_bytes"], 1e-9 * usage["covered"]))[0]
    ]
