"""The Γ method of `batches.py` for single series.

For evenly spaced samples it gives the numbers of pyerrors, unless Γ has a slow tail.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prhmc.statistics.batches import as_rows, autocorrelations, batches
from prhmc.statistics.series import Series, stream_slices
from prhmc.statistics.spacings import Cells


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """All times count trajectories."""

    trajectories: Series = field(repr=False)
    values: Series = field(repr=False)
    error: float  # of the plain mean of the samples
    tau_int: float
    window: float  # the largest separation that is summed
    # The τ_int of an exponential through Γ at one spacing. It is far less noisy than `tau_int`,
    # and a lower bound for it, as the modes of a reversible chain are all exponentials.
    least_tau: float
    spacing: float  # of the samples, or of their cells
    span: float  # the time that the samples cover

    @cached_property
    def rho(self) -> Series:
        """At each of the `separations`, which reach to about three windows."""
        if not self.window:
            return np.ones(1)
        deviations, streams = self.values - np.mean(self.values), stream_slices(self.trajectories)
        cells = Cells(deviations[None], streams, self.trajectories, self.spacing)
        gamma = cells.gamma(3 * round(self.window / self.spacing) + 5)[0]
        return np.asarray(gamma / gamma[0])

    @property
    def separations(self) -> Series:
        return self.spacing * np.arange(len(self.rho), dtype=float)


def gamma_method(trajectories: Series, values: Series) -> Autocorrelation:
    """The trajectories must rise, and there must be at least two. They may be `join`ed."""
    return gamma_methods([(trajectories, values)])[0]


def gamma_methods(series: Sequence[tuple[Series, Series]]) -> list[Autocorrelation]:
    """The same for the trajectories and values of several, which is faster."""
    found = {}
    for places in batches([trajectories for trajectories, _ in series]):
        table = autocorrelations(series[places[0]][0], as_rows([series[k][1] for k in places]))
        for place, numbers in zip(places, np.transpose(table).tolist(), strict=True):
            found[place] = Autocorrelation(*series[place], *numbers)
    return [found[place] for place in range(len(series))]
