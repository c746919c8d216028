"""Reversible, area-preserving integration of Hamilton's equations on nested time scales."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from prhmc.actions.quarks import QuarkAction, joined
from prhmc.actions.term import Term
from prhmc.domain import storage
from prhmc.fields.gauge import GaugeField
from prhmc.update.hamiltonian import State
from prhmc.update.observer import NOBODY, Observer


@dataclass(frozen=True)
class Scheme:
    """The fractions of one step that go to a kick, a drift, a kick, … in turn, up to the middle.

    With a `gradient` g, the middle kick takes the force where g δτ² times that force would move
    the links. That stands for the force's gradient (Yin and Mawhinney, arXiv:1111.5059).
    """

    order: int  # δH falls as this power of the step
    half: Sequence[float]
    gradient: float = 0.0

    @property
    def fractions(self) -> list[float]:
        return [*self.half, *self.half[-2::-1]]

    @property
    def drifts(self) -> int:
        """In one step."""
        return len(self.half) - 1

    @property
    def forces(self) -> int:
        """In one step, whose last kick merges with the first of the next."""
        return self.drifts + bool(self.gradient)


# These minimise the leading error terms (Omelyan, Mryglod and Folk, 2003).
_L = 0.1931833275037836
_A, _B, _C, _D = 0.08398315262876693, 0.2539785108410595, 0.6822365335719091, -0.03230286765269967

# The force that only moves the links may have so many times the tolerance. Its error reaches the
# kick times (ω δτ)²/24, which is below a tenth for the frequencies ω of an accurate trajectory.
_EASE = 10

PROCESSED = "processed-leapfrog"
SCHEMES = {
    "leapfrog": Scheme(2, [0.5, 1.0]),
    PROCESSED: Scheme(2, [0.5, 1.0]),  # but for its ends, which are in `processed.py`
    "omelyan": Scheme(2, [_L, 0.5, 1 - 2 * _L]),
    "omelyan4": Scheme(4, [_A, _B, _C, _D, 0.5 - _A - _C, 1 - 2 * (_B + _D)]),
    "force-gradient": Scheme(4, [1 / 6, 0.5, 2 / 3], gradient=1 / 24),
}


@dataclass(frozen=True)
class TimeScale:
    """These terms kick the momenta in `steps` steps for each drift of the scale above."""

    terms: Sequence[Term]
    steps: int


class Kick(NamedTuple):
    level: int
    time: float
    lead: float  # g δτ² of a force-gradient kick, which takes the force twice


@dataclass(frozen=True)
class Integrator:
    scheme: Scheme
    scales: Sequence[TimeScale]  # from the coarsest to the finest
    length: float

    def evolve(self, start: State, observer: Observer = NOBODY) -> State:
        """The state one trajectory later. `start` stays as it is. Collective."""
        links, momenta = start.links.copy(), storage.copy(start.momenta)
        moves, steps = list(self.moves()), self.scales[0].steps
        if observer.wants(0):
            observer.see(0, start)
        for number, (kicks, drift) in enumerate(moves):
            step, within = divmod(number, (len(moves) - 1) // steps)
            wanted = not within and 0 < step < steps and observer.wants(step)
            before = storage.copy(momenta) if wanted else None
            self._kick(kicks, State(links, momenta), observer)
            if before is not None:  # One step ends, and the next begins, halfway through the kicks.
                before += momenta
                before /= 2
                observer.see(step, State(links, before))
            if drift:
                links.drift(drift, momenta)
        links.reunitarise()
        if observer.wants(steps):
            observer.see(steps, State(links, momenta))
        return State(links, momenta)

    def moves(self) -> Iterator[tuple[list[Kick], float]]:
        """Some kicks, and the time of the drift that follows them. After the last it is 0."""
        return merged(self._nested(0, self.length), len(self.scales))

    def _kick(self, kicks: Sequence[Kick], state: State, observer: Observer) -> None:
        if any(kick.level == 0 for kick in kicks):
            observer.look()
        plain: list[tuple[Term, float]] = []
        for level, time, lead in kicks:
            terms = self.scales[level].terms
            if lead and terms:
                where = _moved_by_force(state.links, terms, lead)
                for term in terms:
                    term.push(state.momenta, time, where)
                del where
            else:
                plain += [(term, time) for term in terms]
        for term, time in joined(plain):
            term.push(state.momenta, time, state.links)

    def _nested(self, level: int, time: float) -> Iterator[tuple[int, float, float]]:
        if level == len(self.scales):
            yield level, time, 0.0
            return
        steps, fractions = self.scales[level].steps, self.scheme.fractions
        step = time / steps
        for _ in range(steps):
            for position, fraction in enumerate(fractions):
                if position % 2:
                    yield from self._nested(level + 1, fraction * step)
                else:
                    is_middle = position == len(fractions) // 2
                    yield level, fraction * step, is_middle * self.scheme.gradient * step**2


def merged(
    order: Iterable[tuple[int, float, float]], drifting: int
) -> Iterator[tuple[list[Kick], float]]:
    """Moves from a sequence of kicks, in which those of the level `drifting` stand for drifts."""
    # Kicks commute, so those between two drifts merge and each force is computed once.
    owed: dict[tuple[int, float], float] = {}
    for level, time, lead in [*order, (drifting, 0.0, 0.0)]:
        if level < drifting:
            owed[level, lead] = owed.get((level, lead), 0.0) + time
        else:
            yield [Kick(n, kick, shift) for (n, shift), kick in sorted(owed.items())], time
            owed.clear()


def _moved_by_force(links: GaugeField, terms: Sequence[Term], lead: float) -> GaugeField:
    force = storage.zeros(*links.data.shape[:2])
    for term in terms:
        rough = replace(term, ease=_EASE) if isinstance(term, QuarkAction) else term
        rough.push(force, 1.0, links)
    links.drift(lead, force, out=force)
    return GaugeField(links.lattice, force)
