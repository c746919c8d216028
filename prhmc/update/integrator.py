"""Reversible, area-preserving integration of Hamilton's equations on nested time scales."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prhmc.actions.term import Term
from prhmc.kernels.gauge import drift
from prhmc.update.hamiltonian import State

_OMELYAN = 0.1931833275037836  # minimises the norm of the leading error term

# The fractions of one step that go to a kick, a drift, a kick, … in turn.
SCHEMES = {
    "leapfrog": (0.5, 1.0, 0.5),
    "omelyan": (_OMELYAN, 0.5, 1 - 2 * _OMELYAN, 0.5, _OMELYAN),
}


@dataclass(frozen=True)
class TimeScale:
    """These terms kick the momenta in `steps` steps for each drift of the scale above."""

    terms: Sequence[Term]
    steps: int


@dataclass(frozen=True)
class Integrator:
    scheme: Sequence[float]
    scales: Sequence[TimeScale]  # from the coarsest to the finest
    length: float

    def evolve(self, start: State) -> State:
        """The state one trajectory later. `start` stays as it is. Collective."""
        links, momenta = start.links.copy(), start.momenta.copy()
        # Kicks commute, so those between two drifts merge and each force is computed once.
        owed = [0.0] * len(self.scales)

        def kick() -> None:
            for level, scale in enumerate(self.scales):
                for term in scale.terms if owed[level] else ():
                    term.push(momenta, owed[level], links)
                owed[level] = 0.0

        for level, time in self._moves(0, self.length):
            if level < len(self.scales):
                owed[level] += time
            else:
                kick()
                drift(links.data, time, momenta)
        kick()
        links.reunitarise()
        return State(links, momenta)

    def _moves(self, level: int, time: float) -> Iterator[tuple[int, float]]:
        """Pairs (level, time): a kick by that scale, or a drift if it is past the last."""
        if level == len(self.scales):
            yield level, time
            return
        steps = self.scales[level].steps
        for _ in range(steps):
            for position, fraction in enumerate(self.scheme):
                if position % 2 == 0:
                    yield level, fraction * time / steps
                else:
                    yield from self._moves(level + 1, fraction * time / steps)
