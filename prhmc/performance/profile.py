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
    sums_with_halos: float = 0.0  # those among the sums, and the halos are of the commonest kind

    @property
    def commonest(self) -> Pattern | None:
        """The kind of halo with the most exchanges. With quarks it is the Dslash's."""
        return max(self.halos, key=lambda pattern: self.halos[pattern].exchanges, default=None)

    @property
    def sweeps(self) -> float:
        """The exchanges of that kind, which with quarks are two for each iteration."""
        return self.halos[self.commonest].exchanges if self.commonest else 1.0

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
        sums, with_halos = (trajectory["traffic"][name] for name in ("sums", "sums_with_halos"))
        return cls(trajectory["seconds"], solving, sums, halos, with_halos)


def halo_uses(clock: Clock, trajectories: int) -> list[tuple[Pattern, Use]]:
    """Those of one trajectory, if the clock has seen so many."""
    return [
        (pattern, Use(*(float(n / trajectories) for n in sums)))
        for pattern, usage in clock.halos.items()
        if (sums := (usage["count"], usage["half_bytes"], 1e-9 * usage["covered"]))[0]
    ]
