"""The counts that decide whether a chain is exact."""

from dataclasses import dataclass

import numpy as np

from prhmc.statistics.series import Columns, select


@dataclass(frozen=True)
class Summary:
    """Of the trajectories after thermalisation."""

    trajectories: int
    accepted: int
    above: int  # violations with P > 1
    below: int  # violations with P < 0
    uncorrected: int  # trajectories without an acceptance step
    of_updates: bool = True  # If not, `trajectories` counts stored fields, and no more is known.
    can_reject: bool = True  # The heatbath cannot.

    @property
    def acceptance(self) -> float | None:
        return self.accepted / self.trajectories if self.trajectories and self.of_updates else None

    @property
    def violations(self) -> int:
        return self.above + self.below

    @property
    def exact(self) -> bool:
        return self.violations + self.uncorrected == 0

    def to_dict(self) -> dict[str, float | None]:
        if not self.of_updates:
            return {"fields": self.trajectories}
        names = "trajectories", "acceptance", "violations", "exact"
        return {name: getattr(self, name) for name in names}

    def describe(self, moving: bool = True) -> str:
        """It is no merit to be exact for a chain that is not `moving`."""
        if not self.of_updates:
            return f"{self.trajectories} field(s) after the thermalization."
        if not self.trajectories:
            return "No trajectories after thermalization yet."
        counts = f"{self.trajectories} trajectories after thermalization"
        if self.can_reject or not self.exact:
            counts += f", {self.acceptance:.1%} accepted"
        if self.exact:
            return (
                f"{counts}{', no violations' * self.can_reject}." + moving * " The chain is exact."
            )
        reasons = []
        if self.violations:
            reasons.append(
                f"{self.violations} violation(s), {self.above} above 1 and {self.below} below 0"
            )
        if self.uncorrected:
            reasons.append(f"{self.uncorrected} had no acceptance step, so step-size errors remain")
        return f"{counts}. The chain is inexact: {'; '.join(reasons)}."


def production(history: Columns, skip: int = 0) -> Columns:
    """The rows after thermalisation, less the first `skip` of them."""
    after = np.flatnonzero(history["thermalizing"] == 0)[skip:]
    count = len(history["thermalizing"])
    if not len(after) or after[0] + len(after) == count:  # A slice takes no memory.
        return select(history, slice(count - len(after), None))
    return select(history, np.isin(np.arange(count), after))


def are_stored(rows: Columns) -> bool:
    """Whether they are of stored fields, and not of a chain's trajectories."""
    return "accepted" not in rows


def summarise(history: Columns) -> Summary:
    rows = production(history)
    if are_stored(rows):
        return Summary(len(rows["trajectory"]), 0, 0, 0, 0, of_updates=False)
    violation = rows["violation"]
    return Summary(
        trajectories=len(violation),
        accepted=int(np.sum(rows["accepted"])),
        above=int(np.sum(violation > 0)),
        below=int(np.sum(violation < 0)),
        uncorrected=int(np.sum((rows["exact"] == 0) & (violation == 0))),
        can_reject="delta_h" in rows or not np.all(rows["accepted"]),
    )
