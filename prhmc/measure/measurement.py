"""What all measurements have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.operators.staggered import Fermions, Operators

Tables = dict[str, list[dict[str, float]]]  # rows, as `io/folders/csv_tables.py` stores them


@dataclass(frozen=True)
class Subject:
    """The gauge field that is being measured. All measurements share its smearing."""

    links: GaugeField
    fermions: Fermions | None

    @cached_property
    def operators(self) -> Operators:
        assert self.fermions
        return self.fermions.on(self.links)


@dataclass(frozen=True)
class Reading:
    """What was found on one field. It is the same on every rank."""

    values: dict[str, float | None] = field(default_factory=dict)  # columns of the history
    tables: Tables = field(default_factory=dict)
    samples: dict[str, list[float]] = field(default_factory=dict)  # behind the noisy values

    def __or__(self, other: "Reading") -> "Reading":
        return Reading(
            self.values | other.values, self.tables | other.tables, self.samples | other.samples
        )


@dataclass(frozen=True)
class Measurement(ABC):
    name: str  # It selects the random numbers.
    every: int  # trajectories, or 0 for never

    @property
    def columns(self) -> list[str]:
        """The keys of the values that it may give."""
        return []

    def is_due(self, trajectory: int) -> bool:
        return self.every > 0 and trajectory % self.every == 0

    @abstractmethod
    def take(self, subject: Subject, rng: Rng) -> Reading:
        """Collective."""
