"""What a choice of settings costs for an accepted trajectory. Everything here is collective.

Timings are too noisy to compare two short runs. So a trial counts its operations, and these are
priced by their mean times over all trials.
"""

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from prhmc.actions.plan import plan_quarks
from prhmc.domain.ranks import on_root
from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.parameters import Parameters
from prhmc.update.acceptance import boltzmann_factor
from prhmc.update.assembly import build_quarks, build_update
from prhmc.update.chain import MarkovChain
from prhmc.update.integrator import SCHEMES, Integrator
from prhmc.update.rhmc import Rhmc

SHIFT_COST = 0.025  # what one more pole adds to a solve and its force, as `prhmc bench` shows

# The clock's activities that make up each kind of operation.
_KINDS = {
    "precise iterations": ("heatbath", "quark action"),
    "force iterations": ("force solves",),
    "quark forces": ("quark force",),
    "gauge forces": ("gauge force",),
    "link updates": ("link updates",),
}


class Prices:
    """The mean seconds of each kind of operation, the same on all ranks."""

    def __init__(self, chain: MarkovChain) -> None:
        self._lattice = chain.links.lattice
        self._lattice.clock.reset()
        self._done = Counter[str]()
        self._seconds: dict[str, float] = {}

    def book(self, work: dict[str, float]) -> None:
        self._done.update(work)
        self._seconds = self._lattice.comm.bcast(self._lattice.clock.activities())

    def of(self, work: dict[str, float]) -> float:
        return sum(
            count * sum(self._seconds.get(name, 0) for name in _KINDS[kind]) / self._done[kind]
            for kind, count in work.items()
            if count
        )


@dataclass(frozen=True)
class Estimate:
    parameters: Parameters
    spread: float  # the root mean square of δH
    seconds: float  # of a trajectory

    @property
    def acceptance(self) -> float:
        accept = self.parameters.accept
        ceiling = accept.lambda_plus if accept.method == "noisy" else 1.0
        return ceiling * math.erfc(self.spread / math.sqrt(8))

    @property
    def cost(self) -> float:
        return self.seconds / max(self.acceptance, 1e-300)


class Trial:
    """One choice of everything but md.steps, and what has been measured of it."""

    def __init__(self, parameters: Parameters, chain: MarkovChain, prices: Prices) -> None:
        self.parameters, self._prices, self._gauge = parameters, prices, chain.gauge
        self.plans = on_root(chain.links.lattice.comm, lambda: plan_quarks(parameters))
        self.quarks = chain.quarks and build_quarks(parameters, self.plans, chain.quarks.fermions)
        self.squares: dict[int, list[float]] = {}  # estimates of ⟨δH²⟩, by the number of steps
        self._ends = 0.0  # precise iterations of a trajectory
        self._per_force = 0.0  # iterations, for each pseudofermion's force

    def update(self, steps: int) -> Rhmc:
        update = build_update(self.parameters.with_md(steps=steps), self._gauge, self.quarks)
        assert isinstance(update, Rhmc)
        return update

    def measure(self, steps: int, links: GaugeField, rng: Streams) -> GaugeField:
        """Run a trajectory, and return the links that Metropolis's rule would keep.

        Each pair of its points that are far apart is a sample of δH.
        """
        rhmc, solvers = self.update(steps), self.quarks
        hamiltonian, whole = rhmc.hamiltonian, rhmc.integrator
        cuts = sorted({round(steps * part / 6) for part in range(7)})
        work = Counter[str]()

        def iterations() -> tuple[int, int]:
            return (solvers.precise.iterations, solvers.rough.iterations) if solvers else (0, 0)

        before = iterations()
        try:
            state = hamiltonian.refresh(links, rng)
            heatbath = iterations()[0] - before[0]
            energies = [hamiltonian.energy(state)]
            for first, last in itertools.pairwise(cuts):
                scales = replace(whole.scales[0], steps=last - first), *whole.scales[1:]
                piece = Integrator(whole.scheme, scales, whole.length * (last - first) / steps)
                state, mark = piece.evolve(state), iterations()[0]
                energies.append(hamiltonian.energy(state))
                work.update(self._operations(piece))
                if not abs(energies[-1] - energies[0]) < 100:
                    raise RunError("The integrator is unstable.")
        except RunError:  # Solves can fail on the fields of an unstable trajectory too.
            square = math.inf
        else:
            pairs = itertools.combinations(zip(cuts, energies, strict=True), 2)
            square = statistics.fmean(
                (b - a) ** 2 for (i, a), (j, b) in pairs if j - i >= steps / 3
            )
            if rng.sub("accept").uniform() < boltzmann_factor(energies[-1] - energies[0]):
                links = state.links
            # The noisy rule solves for the first action too, and estimates C on both fields.
            actions = 4 if self.parameters.accept.method == "noisy" else 1
            self._ends = heatbath + actions * (iterations()[0] - mark)
            self._per_force = (iterations()[1] - before[1]) / max(1, work["solves"])
        self.squares.setdefault(steps, []).append(square)
        del work["solves"]
        precise, rough = (now - then for now, then in zip(iterations(), before, strict=True))
        self._prices.book({**work, "precise iterations": precise, "force iterations": rough})
        return links

    def estimate(self, steps: int) -> Estimate:
        """From the nearest number of steps that was measured and is not larger."""
        nearest = max(n for n in self.squares if n <= steps)
        order = SCHEMES[self.parameters.md.integrator].order
        spread = math.sqrt(statistics.fmean(self.squares[nearest])) * (nearest / steps) ** order
        work = self._operations(self.update(steps).integrator)
        work["force iterations"] = work.pop("solves") * self._per_force
        seconds = self._prices.of({**work, "precise iterations": self._ends})
        return Estimate(self.parameters.with_md(steps=steps), spread, seconds)

    def best(self, allowance: float = 0.0) -> Estimate:
        """The most steps that cost within an allowance of the least.

        Fewer steps than were measured might be unstable, so they are no choice.
        """
        low, high = min(self.squares), max(self.squares)
        choices = {*self.squares, *(math.ceil(low * 1.04**n) for n in range(60))}
        estimates = [self.estimate(n) for n in sorted(choices) if n <= 3 * high]
        least = min(estimate.cost for estimate in estimates)
        return [e for e in estimates if e.cost <= (1 + allowance) * least][-1]

    def _operations(self, integrator: Integrator) -> dict[str, float]:
        fields: Sequence[int] = [field.level for field in self.quarks.fields] if self.quarks else []
        work = dict.fromkeys(["solves", "quark forces", "gauge forces", "link updates"], 0.0)
        for level, _, lead in integrator.moves():
            kicks = 2 if lead else 1
            work["link updates"] += level == len(integrator.scales) or bool(lead)
            work["gauge forces"] += kicks * (level == len(integrator.scales) - 1)
            work["quark forces"] += kicks * (level in fields)
            work["solves"] += kicks * fields.count(level)
        return work
