"""β_c in an infinite volume, from the peaks on several lattices with one N_t.

At a first-order transition a peak lies at β_c + slope/V, and its height grows as the spatial volume
V. At a critical point it grows as about V^⅔, and in a crossover not at all.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.scans.advice import family_problem
from prhmc.analysis.scans.ensembles import SIZE, grouped, spell
from prhmc.analysis.scans.transition import Transition, headline_of
from prhmc.parameters.keys import Keys
from prhmc.statistics.lines import StraightLine, fit_line
from prhmc.statistics.peaks import Peak, Value

_FALSE_ALARMS = 0.003  # of the test of χ²
# How far from 1 the power of V may be. On small lattices the phases' own fluctuations lower it.
_LEEWAY = 0.25


def extrapolate(transitions: Sequence[Transition]) -> list["InfiniteVolume"]:
    """For each set of families that differ only in their spatial size, and have two clear peaks."""
    found = []
    for values, own in grouped((_all_but_the_volume(each), each) for each in transitions):
        if name := headline_of([each.family for each in own]):
            own.sort(key=spatial_volume)
            used = [each for each in own if name in each.peaks and each.peaks[name].clear]
            if len({*map(spatial_volume, used)}) > 1:
                found.append(InfiniteVolume(values, name, used, [t for t in own if t not in used]))
    return found


def spatial_volume(transition: Transition) -> int:
    return math.prod(transition.family.parameters.lattice.size[:3])


def _all_but_the_volume(transition: Transition) -> Keys:
    values = {key: value for key, value in transition.family.values.items() if key != SIZE}
    return values | {"N_t": transition.family.parameters.lattice.size[3]}


@dataclass(frozen=True)
class InfiniteVolume:
    values: Keys  # N_t, and the keys that tell it from others
    quantity: str
    used: list[Transition]  # from the smallest volume on
    left_out: list[Transition]

    @property
    def name(self) -> str:
        return spell(self.values)

    @property
    def volumes(self) -> list[int]:
        return [*map(spatial_volume, self.used)]

    @property
    def peaks(self) -> list[Peak]:
        return [each.peaks[self.quantity] for each in self.used]

    @cached_property
    def line(self) -> StraightLine:
        """β_c against 1/V."""
        means, errors, _ = np.transpose([peak.beta for peak in self.peaks])
        return fit_line(1 / np.array(self.volumes), means, errors)

    @property
    def beta_c(self) -> Value:
        return Value(*self.line.at(0.0))

    @property
    def is_checked(self) -> bool:
        return len({*self.volumes}) > 2

    @cached_property
    def exponent(self) -> Value | None:
        """The power of V with which the heights grow, if two of them are determined."""
        pairs = zip(self.volumes, (peak.height for peak in self.peaks), strict=True)
        known = [(v, *height[:2]) for v, height in pairs if height.determined and height.mean > 0]
        if len({volume for volume, *_ in known}) < 2:
            return None
        volumes, means, errors = np.transpose(known)
        return Value(*fit_line(np.log(volumes), np.log(means), errors / means).slope)

    @property
    def problems(self) -> list[Problem]:
        if not (self.is_checked and (faults := [*self._faults()])):
            return []
        message = (
            f"The peaks of {self.quantity} do not scale as those of a first-order transition: "
            f"{', and '.join(faults)}. So the beta_c of an infinite volume may be wrong, although "
            "those of the lattices hold. The transition may be a crossover, or the smallest "
            "lattice too small. Add a larger one, and analyze the scan without the smallest."
        )
        return [family_problem(self.used[-1].family, "volume-scaling", message, self.name)]

    def _faults(self) -> Iterator[str]:
        line, exponent = self.line, self.exponent
        if chdtrc(line.freedom, line.chi_squared) < _FALSE_ALARMS:
            yield f"a line in 1/V has {self.describe_misfit()}"
        if exponent and abs(exponent.mean - 1) > _LEEWAY + 2 * exponent.error:
            yield f"their heights grow as V to the power {exponent.mean:z.2f}, and not 1"

    def describe_misfit(self) -> str:
        return f"chi^2 = {self.line.chi_squared:.1f} for {self.line.freedom} degree(s) of freedom"

    @property
    def warnings(self) -> list[str]:
        return [
            f"The infinite volume leaves out {each.family.name}, which has no clear peak of "
            f"{self.quantity}."
            for each in self.left_out
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": {key: value for key, value in self.values.items() if key != "N_t"},
            "n_t": self.values["N_t"],
            "quantity": self.quantity,
            "beta_c": self.beta_c.to_dict(),
            "sizes": [each.family.parameters.lattice.size for each in self.used],
            "slope": Value(*self.line.slope).to_dict(),
            "chi_squared": self.line.chi_squared,
            "degrees_of_freedom": self.line.freedom,
            "height_exponent": self.exponent and self.exponent.to_dict(),
            "checked": self.is_checked,
            "problems": [asdict(problem) for problem in self.problems],
        }
