"""Planar Wilson loops W(r, t), from which the static potential follows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from prhmc.keytypes import AnyCase, Real, Whole, lower_case
from prhmc.observables.measurement import Axes, Bytes, Context, Measurement, setting
from prhmc.observables.panels import CurvePanel, Panel
from prhmc.statistics.estimates import Estimate

_USUAL_WEIGHTS = {"ape": 0.25, "stout": 0.1}


class WilsonLoops(Measurement):
    """Planar Wilson loops, up to half the lattice"""

    kind = "wilson_loops"
    arrays = ("wilson_loops",)
    labels = "r", "t"
    options = {
        "--wilson-loops": None,
        "--loop-smearing": "smearing",
        "--loop-steps": "steps",
        "--loop-weight": "weight",
    }

    smearing: Annotated[Literal["none", "ape", "stout"], AnyCase] = setting(
        "none", "How the spatial links of the loops are smeared"
    )
    steps: Whole = setting(4, "Steps of that smearing", ge=0, le=1000)
    weight: Real | None = setting(
        None, "The weight of a staple: 0.25 for APE and 0.1 for stout, unless given", ge=0, le=10
    )

    @model_validator(mode="before")
    @classmethod
    def _with_the_usual_weight(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("weight") is None:
            return keys | {"weight": _USUAL_WEIGHTS.get(str(lower_case(keys.get("smearing"))))}
        return keys

    @model_validator(mode="after")
    def _all_keys_apply(self) -> Self:
        return self._needs(
            self.smearing != "none", 'smearing = "ape" or "stout"', "steps", "weight"
        )

    def axes(self, context: Context) -> Axes:
        *space, time = context.size
        return tuple(range(1, min(space) // 2 + 1)), tuple(range(1, time // 2 + 1))

    def memory(self, context: Context, each: Bytes) -> float:
        return 16 * each.matrix

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        for panel in super().panels(estimates):
            assert isinstance(panel, CurvePanel)
            yield replace(panel, logarithmic=True)
