"""A run's settings: the user's keys, and its own choices for the rest. Nothing is collective."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from pydantic import TypeAdapter

from prhmc.actions.plan import SAFETY, QuarkPlan, correction_noise, plan_quarks, resolve
from prhmc.errors import InputError
from prhmc.io.runfile import validate
from prhmc.io.versions import storable
from prhmc.keytypes import Part
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Keys, changes, filled, flat, given, traits, without
from prhmc.tuning.guesses import (
    CAUTIOUS_TOLERANCE,
    guesses,
    has_cheap_degrees,
    length_key,
    noisy_rule,
)
from prhmc.tuning.lending import obstacle, rescaled, unfinished
from prhmc.tuning.warm_up import WarmUp, is_tuned

_WARM_UP = TypeAdapter(WarmUp)


@dataclass(frozen=True)
class Settings:
    request: Parameters
    chosen: Keys
    warm_up: WarmUp | None = None  # while it is choosing, or looking for equilibrium

    @cached_property
    def parameters(self) -> Parameters:
        """Those in force. Until an automatic thermalisation ends, it has its greatest length."""
        length = self.chosen.get("run.thermalization", self.request.run.warm_up)
        return filled(self.request, self.chosen).with_run(thermalization=length)

    @property
    def is_open_ended(self) -> bool:
        """Whether the length of the thermalisation is still unknown."""
        return bool(self.warm_up) and self.request.run.thermalization == "auto"

    @classmethod
    def first(
        cls, request: Parameters, trajectory: int = 0, lender: Parameters | None = None
    ) -> Self:
        """Those of a new chain, which may begin from the settings of another."""
        run, lent = request.run, rescaled(lender, request) if lender else None
        if trajectory < run.warm_up and (is_tuned(request) or run.thermalization == "auto"):
            return cls.during(request, WarmUp.first(request, trajectory, lent))
        return cls(request, _untuned(request, lent))

    @classmethod
    def lent(cls, request: Parameters, lender: Parameters) -> Self:
        """Those of another run, rescaled and final."""
        return cls(request, _untuned(request, rescaled(lender, request)))

    @classmethod
    def during(cls, request: Parameters, warm_up: WarmUp) -> Self:
        """Those for the warm-up's next trajectory."""
        if not (trial := warm_up.trial):
            return cls(request, _untuned(request, warm_up.lent), warm_up)
        keys = trial.recipe.keys(request) | {"md.steps": trial.steps}
        keys |= length_key(request, warm_up.length)
        if request.quarks:
            keys["solver.force_tolerance"] = trial.tolerance or 1e-4
        if trial.ceiling:
            keys["solver.force_ceiling"] = trial.ceiling
        return cls(request, _with_accuracies(request, keys), warm_up)

    def frozen(self, trajectory: int) -> Self:
        """The same for good, with a thermalisation that ends here."""
        automatic = self.request.run.thermalization == "auto"
        length = {"run.thermalization": trajectory} if automatic else {}
        return type(self)(self.request, self.chosen | length)

    def continued(self, request: Parameters, trajectory: int) -> Self:
        """Those with which the chain goes on, if the run file now asks for this."""
        changed = self._changed(request)
        length, longer = self.parameters.run.warm_up, trajectory < request.run.warm_up
        if self.warm_up and self.warm_up.cheap and not longer:
            raise InputError(
                f"The thermalization cannot end at trajectory {trajectory}, as the field is still "
                'that of a cheap start. Keep run.thermalization = "auto", or give a larger number.'
            )
        if self.warm_up and not _algorithm(changed):
            if longer:
                return self.during(request, self.warm_up)
            return self.during(request, _cut_short(self.warm_up, request)).frozen(trajectory)
        restart = self.warm_up or {"run.thermalization", "run.tune"} & changed
        if restart and trajectory < length + ("run.thermalization" in changed):
            settings = self._afresh(request, trajectory)
            return settings if longer else settings.frozen(trajectory)
        return type(self)(request, self._settled(request, changed)).frozen(length)

    def _afresh(self, request: Parameters, trajectory: int) -> Self:
        """What was taken from another run is in force, so that run is not needed again."""
        borrows = request.run.settings_from and not obstacle(self.parameters, request)
        lender = unfinished(self.parameters) if self.warm_up else self.parameters
        new = self.first(request, trajectory, lender if borrows else None)
        if new.warm_up and self.warm_up and self.warm_up.cheap:
            return self.during(request, replace(new.warm_up, cheap=True))
        return new

    def _changed(self, request: Parameters) -> set[str]:
        """The keys that the user has edited, added or removed, where that makes a difference."""
        edited = {*changes(self.request, request), *(given(self.request) ^ given(request))}
        now, then = flat(request), flat(self.parameters)
        # To give a key the value that it had anyway changes nothing, unless factors overrode it.
        overridden = "factors" in self.chosen
        return {
            key
            for key in edited
            if now.get(key) != then.get(key)
            or key == "factors"
            or (overridden and key.startswith("quarks"))
        }

    def _settled(self, request: Parameters, changed: set[str]) -> Keys:
        """For the keys that the user leaves out: the choices that still hold, or else guesses."""
        # It is too late to choose a length, so "auto" keeps the one in force.
        length = length_key(request, self.parameters.md.time)
        now, parts = flat(request), affected(changed - {*length})
        if request.solver.force_ceiling:  # Chebyshev's iteration is reversible at any tolerance.
            parts.discard("solver")
        for void in parts, parts | {"splitting"}:
            kept = length | {
                key: value
                for key, value in self.chosen.items()
                if key not in {*changed, "run.thermalization"}
                and (value == now.get(key) or void.isdisjoint(traits(key).made_for))
            }
            with suppress(ValueError, LookupError):  # The new keys do not fit the chosen factors.
                return guesses(filled(request, kept)) | kept
        return guesses(filled(request, length)) | length

    def written_out(self, plans: Sequence[QuarkPlan]) -> Parameters:
        """Parameters that need no choice, and run the same algorithm."""
        full = resolve(self.parameters, plans).with_run(start=self.request.run.start, tune=False)
        # Ranges that were left out are the safe bounds, which follow from the masses.
        ranges = {key for key in flat(full) if key.endswith(".spectrum")}
        return without(full, ranges - given(self.request) | {"run.settings_from"})

    def records(self, plans: Sequence[QuarkPlan]) -> dict[str, Any]:
        """What a run stores about them."""
        taken = _algorithm(given(self.request))
        return {
            "algorithm": "inexact" if self.request.accept.method == "none" else "exact",
            "requested": storable(self.request),
            "parameters": storable(resolve(self.parameters, plans)),
            "approximations": [plan.to_dict() for plan in plans],
            "given": sorted(taken),
            "chosen": {key: value for key, value in self.chosen.items() if key not in taken},
            "warm_up": self.warm_up and _WARM_UP.dump_python(self.warm_up, mode="json"),
        }

    @classmethod
    def from_records(cls, records: Mapping[str, Any]) -> Self:
        request = validate(records["requested"])
        if "given" in records:
            warm_up = records["warm_up"] and _WARM_UP.validate_python(records["warm_up"])
            request = without(request, _algorithm(given(request)) - set(records["given"]))
            return cls(request, records["chosen"], warm_up)
        # Older runs chose nothing but the steps, and did not note which keys were left out.
        values = flat(request) | {"md.steps": records["parameters"]["md"]["steps"]}
        known = (key for key in sorted(_algorithm(values)) if traits(key).since < 4)
        own = (key for key in known if "factors" not in key)
        return cls(request, {key: values[key] for key in own if values[key] is not None})


def _untuned(request: Parameters, lent: Keys | None) -> Keys:
    return _with_accuracies(request, lent) if lent else guesses(request)


def _with_accuracies(request: Parameters, keys: Keys) -> Keys:
    """These keys, and those that follow from the volume."""
    if request.quarks:  # H is good to this, while tolerance × volume is well below 1.
        digits = max(7, math.ceil(math.log10(20 * request.volume)))
        keys = keys | {"solver.action_tolerance": float(f"1e-{digits}")}
    return keys | _noisy_rule(filled(request, keys))


def _cut_short(warm_up: WarmUp, request: Parameters) -> WarmUp:
    """Without a field on which to test the reversibility, the tolerance must be a cautious one."""
    warm_up = warm_up.concluded(request)
    trial = warm_up.trial and replace(warm_up.trial, tolerance=CAUTIOUS_TOLERANCE)
    return replace(warm_up, trial=trial)


def affected(keys: Iterable[str]) -> set[Part]:
    return {part for key in keys for part in traits(key).affects}


def _algorithm(keys: Iterable[str]) -> set[str]:
    return {key for key in keys if traits(key).role == "algorithm"}


def _noisy_rule(parameters: Parameters) -> Keys:
    """If the user has fixed the approximations, λ₊ must follow from their errors."""
    accept = parameters.accept
    if accept.method != "noisy" or accept.lambda_minus or has_cheap_degrees(parameters):
        return noisy_rule(parameters)
    noise = correction_noise(plan_quarks(parameters), parameters.volume) / accept.correction_rate
    return {"accept.lambda_plus": min(98, max(10, math.floor(100 / (1 + SAFETY * noise)))) / 100}
