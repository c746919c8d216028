"""All that `prhmc analyze` says of one run, or of the streams of one point together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from prhmc.analysis.dataset import Dataset
from prhmc.analysis.health.verdict import Health
from prhmc.analysis.reducer import nested
from prhmc.io.versions import storable
from prhmc.parameters import Parameters
from prhmc.statistics.estimates import Estimate


@dataclass(frozen=True)
class Results:
    dataset: Dataset
    all_estimates: Sequence[Estimate]
    health: Health
    parameters: Parameters | None  # of the first stream

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """Those that are on no curve, by their names."""
        return {each.quantity.name: each for each in self.all_estimates if not each.quantity.labels}

    @property
    def warnings(self) -> list[str]:
        """Other than the problems."""
        return self.health.advice() + self.dataset.warnings

    def to_dict(self) -> dict[str, Any]:
        numbers = nested((each.quantity, each.to_dict()) for each in self.all_estimates)
        warnings = [problem.message for problem in self.health.problems] + self.warnings
        parameters = self.parameters and storable(self.parameters)
        return numbers | self.health.to_dict() | {"parameters": parameters, "warnings": warnings}
