"""Synthetic histories whose faults, or soundness, are known because they were put there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import erfcinv

from prhmc.io.folders.history import Columns
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters
from prhmc.statistics.series import Series

_LATTICE = {"lattice": {"size": [8, 8, 8, 4]}, "gauge": {"beta": 5.5}}
QUENCHED = validate(_LATTICE)
HEATBATH = validate(_LATTICE | {"update": {"method": "heatbath"}})
DYNAMICAL = validate(_LATTICE | {"quarks": [{"mass": 0.1, "flavors": 2}]})


@dataclass
class Synthetic:
    """Four observables and a charge, all with the same τ_int, that move only on acceptance.

    δH is Gaussian with a variance of twice its mean, as in a real chain. From the row `stall` on,
    if there is one, the acceptance is `stalled`.
    """

    rng: np.random.Generator
    length: int
    tau: float
    acceptance: float = 0.8
    stall: int | None = None
    stalled: float = 0.0

    def __post_init__(self) -> None:
        rates = np.full(self.length, self.acceptance)
        if self.stall is not None:
            rates[self.stall :] = max(self.stalled, 1e-12)
        mean = (2 * erfcinv(rates)) ** 2
        delta_h = self.rng.normal(mean, np.sqrt(2 * mean))
        p_accept, ones = np.exp(-np.maximum(delta_h, 0)), np.ones(self.length)
        self.accepted = self.rng.random(self.length) < p_accept
        self.parameters: Parameters = DYNAMICAL
        self.history: Columns = {
            "trajectory": np.cumsum(ones),
            "thermalizing": 0 * ones,
            "accepted": self.accepted * ones,
            "exact": ones,
            "violation": 0 * ones,
            "delta_h": delta_h,
            "correction": np.nan * ones,
            "p_accept": p_accept,
            "plaquette": 0.5 + 0.01 * self.noise(),
            "polyakov_re": 0.02 + 0.02 * self.noise(),
            "polyakov_im": 0.02 * self.noise(),
            "condensate_0": 0.3 + 0.01 * self.noise(),
            "seconds": ones,
        }
        self.charge = 0.85 * np.rint(1.5 * self.noise()) + 0.05 * self.noise()

    @property
    def flow(self) -> Columns:
        numbers = self.history["trajectory"]
        flow = {"time": 0 * numbers + 1, "energy": 0 * numbers + 0.1}
        return {"trajectory": numbers, **flow, "topological_charge": self.charge}

    def noise(self) -> Series:
        """x ← r x + noise on each acceptance. Then ρ(t) = (1 − a + a r)^t at the acceptance a."""
        memory = 1 - 2 / (2 * self.tau + 1) / self.acceptance
        kicks = self.rng.normal(size=self.length + 1)
        kicks[1:] *= math.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], kicks)[np.cumsum(self.accepted)]

    def hops(self, states: int, stay: float) -> Series:
        """A label that goes to another of its values after a mean of `stay` trajectories."""
        hop = self.accepted & (self.rng.random(self.length) < 1 / (stay * self.acceptance))
        steps = hop * self.rng.integers(1, states, self.length)
        return (self.rng.integers(states) + np.cumsum(steps)) % states * 1.0

    def order(self, sectors: Series | int, size: float = 0.3) -> None:
        """Give the Polyakov loop a mean of this size, in these centre sectors."""
        loop = (size + 0.03 * (self.noise() + 1j * self.noise())) * np.exp(2j * np.pi * sectors / 3)
        self.history.update(polyakov_re=loop.real, polyakov_im=loop.imag)


Change = Callable[[Synthetic], None]


def gaussian(chain: Synthetic) -> None:
    """As it is made."""


def two_states(chain: Synthetic) -> None:
    """A first-order transition: peaks six widths apart, and hops that have the chain's τ_int."""
    state = chain.hops(2, 2 * chain.tau + 1)
    chain.history["plaquette"] += 0.06 * state
    chain.history["condensate_0"] -= 0.06 * state


def heavy_tails(chain: Synthetic) -> None:
    """The spikes of a condensate of light quarks: log-normal, with a kurtosis above 100."""
    chain.history["condensate_0"] = np.exp(chain.noise())


def tunnelling(chain: Synthetic) -> None:
    """Quenched and deconfined, with a few changes of the centre sector in the whole chain."""
    chain.parameters = QUENCHED
    del chain.history["condensate_0"]
    chain.order(chain.hops(3, chain.length / 3))


def heatbath(chain: Synthetic) -> None:
    """It has no δH and no rejections, and a random centre sector after each update."""
    chain.parameters, chain.acceptance, chain.accepted[:] = HEATBATH, 1, True
    for name in "delta_h", "correction", "p_accept", "condensate_0":
        chain.history.pop(name, None)
    chain.history["accepted"][:] = 1
    chain.order(np.floor(3 * chain.rng.random(chain.length)))


def thinned(chain: Synthetic) -> None:
    """After its first quarter the plaquette is measured only every fifth trajectory."""
    numbers = chain.history["trajectory"]
    chain.history["plaquette"][(numbers > chain.length / 4) & (numbers % 5 > 0)] = np.nan


def transient(height: float, share: float) -> Change:
    """A start `height` standard deviations off, which decays within this share of the chain."""

    def change(chain: Synthetic) -> None:
        time = np.arange(chain.length) / chain.length
        chain.history["plaquette"] += 0.01 * height * np.exp(-time / share)

    return change


def trend(height: float) -> Change:
    def change(chain: Synthetic) -> None:
        chain.history["plaquette"] += 0.01 * np.linspace(0, height, chain.length)

    return change


def shifted(height: float) -> Change:
    def change(chain: Synthetic) -> None:
        chain.history["plaquette"] += 0.01 * height

    return change


def slow(tau: float) -> Change:
    """The plaquette alone gets this τ_int."""

    def change(chain: Synthetic) -> None:
        chain.tau = tau
        chain.history["plaquette"] = 0.5 + 0.01 * chain.noise()

    return change


def frozen(share: float) -> Change:
    """Q keeps its value for the last share of the chain."""

    def change(chain: Synthetic) -> None:
        begin = round((1 - share) * chain.length)
        chain.charge[begin:] = chain.charge[begin] + 0.05 * chain.noise()[begin:]

    return change


def rotated(size: float) -> Change:
    return lambda chain: chain.order(1, size)
