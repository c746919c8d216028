"""Ways to set the algorithm up, and the keys that they stand for. Nothing here is collective."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from prhmc.parameters import Parameters, QuarkTable
from prhmc.parameters.keys import Keys, filled, given
from prhmc.update.integrator import PROCESSED, SCHEMES

_OWN_KEYS = {"pseudofermions", "force", "approximation", "degree", "spectrum"}
_OWN_KEYS |= {"preconditioning", "levels"}
SMALL = 8**4  # Up to this volume, steps of second order and no splitting are not far from the best.
_LARGE = 16**4  # Up to this one, the processed leapfrog beats the fourth order.
_TOP, _RUNG = 0.25, 8  # the heaviest regulator of a guess, and about the ratio of two
_FIRST_RUNG = 6  # With long steps, the lowest modes of a wider ratio make a trajectory unstable.
_CAP, _TO_CAP = 0.8, (2, 5)  # the cap's greatest mass, and the limits of its ratio to the next


@dataclass(frozen=True)
class Recipe:
    """Everything but the number of steps and the accuracies.

    The determinant is split at regulator masses, which rise in equal ratios from the lightest
    quark's to `top`. Quarks with one K share the factors between them. The last factor holds the
    largest force, and has the shortest solves. So one more regulator, the *cap*, costs little.
    """

    integrator: str
    gauge_steps: int
    regulators: int = 0
    top: float = _TOP
    more_fields: int = 0  # pseudofermions for the last factor, beyond those that it needs
    nested: bool = False  # whether all factors but the lightest have a finer time scale
    inner_steps: int = 1  # of each such scale
    lent: Keys | None = None  # the splitting of another run, in place of all that
    capped: bool = False

    @classmethod
    def guess(cls, request: Parameters) -> Self:
        """What is safe untried. Steps that the user gave were meant for the default integrator."""
        md, taken, lightest = request.md, given(request), _lightest(request)
        small = request.volume <= SMALL or {"md.integrator", "md.steps"} & taken
        return cls(
            md.integrator if small else "force-gradient",
            md.gauge_steps if {"md.gauge_steps", "md.steps"} & taken else 1,
            regulators=_rungs(request, _TOP, _RUNG),
            top=max(_TOP, 3 * lightest),
        )

    @classmethod
    def first(cls, request: Parameters) -> Self:
        """What is usually best, and so begins a search."""
        recipe = cls.guess(request)
        if not request.quarks:
            return recipe
        if request.volume <= _LARGE and not {"md.integrator", "md.steps"} & given(request):
            recipe = replace(recipe, integrator=PROCESSED)
        # One more field in a short solve is cheap beside a smearing, and saves steps.
        more = bool(request.fermions.staggered.smearing and _family(request))
        top = 0.8 * recipe.top
        count = _rungs(request, top, _FIRST_RUNG)
        return replace(recipe, regulators=count, top=top, capped=True, more_fields=int(more))

    @property
    def forces(self) -> int:
        """Those of the last factor in one step."""
        scheme = SCHEMES[self.integrator]
        return scheme.forces * (scheme.drifts * self.inner_steps if self.nested else 1)

    def variations(self, request: Parameters) -> dict[str, Self]:
        """Its neighbours, the most promising first. `x+` and `x-` undo each other."""
        second_order = PROCESSED if request.quarks else "omelyan"
        other = second_order if self.integrator == "force-gradient" else "force-gradient"
        # A step with only one drift needs two inner steps to give a finer scale.
        inner = max(self.inner_steps, 2 // SCHEMES[self.integrator].drifts)
        found = {
            "integrator": replace(self, integrator=other),
            "nested": replace(self, nested=True, inner_steps=inner),
            "inner_steps+": replace(self, inner_steps=self.inner_steps + 1),
            "fields+": replace(self, more_fields=self.more_fields + 1),
            "regulators+": replace(self, regulators=self.regulators + 1),
            "gauge_steps+": replace(self, gauge_steps=self.gauge_steps + 1),
            "regulators-": replace(self, regulators=max(0, self.regulators - 1)),
            "top-": replace(self, top=self.top / 1.6),
            "top+": replace(self, top=1.6 * self.top),
            "uncapped": replace(self, capped=False),
            "gauge_steps-": replace(self, gauge_steps=max(1, self.gauge_steps - 1)),
            "omelyan4": replace(self, integrator="omelyan4"),
        }
        if self.integrator != "force-gradient":  # The second order has beaten the fourth.
            del found["omelyan4"]
        if self.integrator == PROCESSED:  # Its gauge steps are of fourth order, and seldom matter.
            found["gauge_steps+"] = found.pop("gauge_steps+")
            if request.volume <= SMALL:
                del found["integrator"]
        own = self.applied(request)
        return {name: r for name, r in found.items() if r.applied(request) not in (own, None)}

    def applied(self, request: Parameters) -> dict[str, Any] | None:
        """All the settings that result, or None if the user's keys rule them out."""
        try:
            return filled(request, self.keys(request)).model_dump()
        except ValueError:
            return None

    def keys(self, request: Parameters) -> Keys:
        keys: Keys = {"md.integrator": self.integrator, "md.gauge_steps": self.gauge_steps}
        if self.lent is not None:
            return keys | self.lent
        lightest, masses = _lightest(request), self._masses(request)
        family = _family(request) if masses else []
        splits = {
            index: [mass for mass in masses if mass > 1.5 * quark.mass]
            for index, quark in enumerate(request.quarks)
            if not (index in family or request.is_factored(index))
        }
        for index, regulators in splits.items():
            quark = request.quarks[index]
            # These keys are meant for the factors that the user has in mind.
            if quark.degree or quark.force != "rational" or len(quark.levels) > 1:
                regulators = []
            if "preconditioning" in quark.model_fields_set:
                regulators = list(quark.preconditioning)
            more = self.more_fields * (quark.mass == lightest)
            own = {"preconditioning": regulators, "pseudofermions": quark.fields + more}
            levels = [int(quark.mass > lightest or not regulators), *[1] * len(regulators)]
            own["levels"] = levels if self.nested else [0]
            keys |= {f"quarks[{index}].{key}": value for key, value in own.items()}
        if family:
            others = {quark.mass for k, quark in enumerate(request.quarks) if k not in family}
            regulators = [mass for mass in masses if mass not in others]
            keys["factors"] = shared_factors([request.quarks[k] for k in family], regulators)
        factors = filled(request, keys).factors
        for number, factor in enumerate(factors):
            if sum(factor.flavors):
                keys[f"factors[{number}].pseudofermions"] = factor.fields + self.more_fields
            is_slow = min(factor.masses) == lightest and not sum(factor.flavors)
            keys[f"factors[{number}].level"] = int(self.nested and not is_slow)
        if self.inner_steps > 1 and (depth := filled(request, keys).deepest_level):
            keys["md.inner_steps"] = [self.inner_steps] * depth
        return keys

    def _masses(self, request: Parameters) -> list[float]:
        lightest, count = _lightest(request), self.regulators
        if not 1.8**count * lightest < self.top <= 1.2:
            count = 0
        ladder = [lightest * (self.top / lightest) ** (n / count) for n in range(1, count + 1)]
        least, most = (ratio * max([lightest, *ladder]) for ratio in _TO_CAP)
        if self.capped and least <= _CAP:
            ladder.append(min(most, _CAP))
        return [float(f"{mass:.2g}") for mass in ladder]


def _lightest(request: Parameters) -> float:
    return min((quark.mass for quark in request.quarks), default=1.0)


def _rungs(request: Parameters, top: float, ratio: float) -> int:
    return min(4, max(0, round(math.log(min(top, _TOP) / _lightest(request), ratio))))


def _family(request: Parameters) -> list[int]:
    """The quarks that can share factors with the lightest, if it has any such company."""
    taken, quarks = given(request), request.species
    light = min(quarks, key=lambda quark: quark.mass)

    def is_free(index: int) -> bool:
        bound = any(f"quarks[{index}].{key}" in taken for key in _OWN_KEYS)
        return quarks[index].variant == light.variant and not bound

    # A factor names every quark of its mass.
    barred = {quark.mass for index, quark in enumerate(quarks) if not is_free(index)}
    family = [index for index, quark in enumerate(quarks) if quark.mass not in barred]
    few = 1 < len(family) <= 6 and sum(quarks[index].flavors for index in family) <= 32
    return family if few and light.mass not in barred and not request.factors else []


def shared_factors(quarks: Sequence[QuarkTable], regulators: Sequence[float]) -> list[Keys]:
    """One factor up to each regulator, which divides by it, and a last one for the rest."""
    flavors = Counter[float]()
    for quark in quarks:
        flavors[quark.mass] += quark.flavors
    factors = []
    for regulator in regulators:
        # A quark's mass that is nearly the same serves as well, and makes a simpler factor.
        regulator = next((m for m in flavors if 0.75 < m / regulator < 1.33), regulator)
        below = {mass: flavors.pop(mass) for mass in sorted(flavors) if mass < regulator}
        if below:
            factors.append(below | {regulator: -sum(below.values())})
            flavors[regulator] += sum(below.values())
    factors.append(dict(sorted(flavors.items())))
    return [{"masses": list(terms), "flavors": list(terms.values())} for terms in factors]
