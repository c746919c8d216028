"""Synthetic chains with every kind of measurement, and the exact value of each estimate."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.chains import Synthetic
from prhmc.analysis.dataset import Dataset
from prhmc.analysis.streams import Stream
from prhmc.observables.condensate import Condensate
from prhmc.observables.density import Density
from prhmc.observables.eigenvalues import Eigenvalues
from prhmc.observables.flow import Flow
from prhmc.observables.measurement import Context, Measurement, Samples
from prhmc.observables.pion import Pion
from prhmc.observables.plaquette import Plaquette
from prhmc.observables.polyakov import Polyakov
from prhmc.observables.wilson_loops import WilsonLoops
from prhmc.statistics.series import Series

Schedule = Callable[[Series], NDArray[np.bool_]]  # which trajectories are measured

_CONTEXT, _SPACE, _TIME = Context(size=(4, 4, 4, 8), flavors=(2,)), 64, 8
_VOLUME = _SPACE * _TIME
_FLOW, _DENSITY = Flow(time=2, step=0.1), Density(sources=8)
# The mean and scatter of (N_f/4) V d_n. Each source adds a noise of 1.
_DERIVATIVES = {"d1": (0.0, 1.0), "d2": (-3.0, 0.5), "d3": (0.5, 1.0), "d4": (2.0, 1.0)}
_PION_MASS = 0.5
_PION = np.cosh(_PION_MASS * (np.arange(_TIME) - _TIME / 2))
_LOOPS = np.exp(-0.3 * np.outer([1, 2], [1, 2, 3, 4]))
_USUAL = Plaquette, Polyakov, Condensate


def every(interval: int) -> Schedule:
    return lambda numbers: numbers % interval == 0


def stream(
    chain: Synthetic, usual: Schedule, others: Schedule | None = None, name: str = ""
) -> Stream:
    """What a run measures by default is on one schedule, and the rest on another or left out."""
    numbers, parts = chain.history["trajectory"], []
    for kind, arrays in [*_usual(chain), *(_others(chain) if others else ())]:
        schedule = usual if isinstance(kind, _USUAL) else others or every(10)
        samples = Samples(kind, _CONTEXT, numbers, kind.axes(_CONTEXT), arrays)
        parts.append(samples.select(schedule(numbers)))
    return Stream(Path(name), chain.parameters, Dataset(chain.history, parts))


def stored(run: Stream) -> Stream:
    """As `prhmc measure` would know it from another code's files."""
    rows = {name: run.history[name] for name in ("trajectory", "thermalizing")}
    return Stream(run.path, None, Dataset(rows, run.whole.parts))


def _usual(chain: Synthetic) -> Iterator[tuple[Measurement, dict[str, Any]]]:
    history, noise = chain.history, chain.noise
    chain.order(0)
    yield Plaquette(), {"plaquette": history["plaquette"]}
    yield Polyakov(), {name: history[name] for name in Polyakov.arrays}
    a, b, c, d = history["condensate_0"] + 0.01 * chain.rng.normal(size=(4, chain.length))
    powers = {
        "condensate": (a + b + c + d) / 4,
        "pow2": (a * b + c * d + (a + b) * (c + d)) / 6,
        "pow3": (a * b * (c + d) + c * d * (a + b)) / 4,
        "pow4": a * b * c * d,
        "connected": 2 + 0.2 * noise(),
    }
    yield Condensate(), {name: power[:, None] for name, power in powers.items()}
    yield Eigenvalues(), {"lambda_min": 0.02 + 0.002 * noise(), "lambda_max": 5 + 0.1 * noise()}


def _others(chain: Synthetic) -> Iterator[tuple[Measurement, dict[str, Any]]]:
    def noise(*shape: int) -> Series:
        return np.stack([chain.noise() for _ in range(math.prod(shape))], 1).reshape(-1, *shape)

    times = np.array(_FLOW.axes(_CONTEXT)[0])
    energy = 0.1 * (1 + 0.05 * noise(1) + 0.02 * times * noise(1))
    yield _FLOW, {"energy": energy, "topological_charge": np.rint(1.5 * noise(1)) + 0 * times}
    yield Pion(), {"correlator": _PION * (1 + 0.1 * noise(1, 1) + 0.02 * noise(1, _TIME))}
    sources = chain.rng.normal(size=(4, chain.length, 1, _DENSITY.sources))
    pairs = zip(_DERIVATIVES.items(), sources, strict=True)
    yield _DENSITY, {n: (m + s * noise(1, 1) + x) / (_VOLUME / 2) for (n, (m, s)), x in pairs}
    yield WilsonLoops(), {"wilson_loops": _LOOPS * (1 + 0.03 * noise(1, 1) + 0.02 * noise(2, 4))}


def exact_values() -> dict[str, Any]:
    """By the estimates' names, if the chain is as it is made. A curve's are in their order."""
    nodes, along = np.polynomial.hermite_e.hermegauss(30)
    modulus = np.hypot(0.3 + 0.03 * nodes[:, None], 0.03 * nodes)
    weights = np.outer(along, along)
    mean = np.average(modulus, weights=weights)
    second, fourth = (np.average((modulus - mean) ** n, weights=weights) for n in (2, 4))
    values: dict[str, Any] = {}
    for name, *numbers in (
        ("plaquette", 0.5, _VOLUME * 0.01**2, 3),
        ("polyakov_re", 0.3, _SPACE * 0.03**2, 3),
        ("polyakov_abs", mean, _SPACE * second, fourth / second**2),
        ("condensate_0", 0.3, _VOLUME * 0.01**2, 3),
    ):
        values |= zip((name, f"{name}_susceptibility", f"{name}_binder"), numbers, strict=True)
    times = np.array(_FLOW.axes(_CONTEXT)[0])
    (m1, s1), (m2, s2), (m3, _), (m4, _) = _DERIVATIVES.values()
    return (
        values
        | {f"{name}_0": m / (_VOLUME / 2) for name, (m, _) in _DERIVATIVES.items()}
        | {
            "polyakov_im": 0,
            "condensate_0_connected": 2,
            "chiral_susceptibility_0": 2 + _VOLUME / 2 * 0.01**2,
            "lambda_min": 0.02,
            "lambda_max": 5,
            "flow_energy": 0.1,
            "flow": 0.1 + 0 * times,
            "topological_charge": 0,
            "topological_charge_squared": 1.5**2 + 1 / 12,
            "t0": np.interp(0.3, 0.1 * times**2, times),
            "w0": math.sqrt(np.interp(0.3, 0.2 * (times + 0.05) ** 2, times + 0.05)),
            "pion_0": _PION,
            "pion_0_mass": [_PION_MASS] * (_TIME // 2),
            # For a Gaussian L, ln ⟨exp L⟩ is its mean and half its variance.
            "chi1_im": -m1 * _TIME**3 / _VOLUME,
            "chi2": -(m2 + s1**2) * _TIME**2 / _VOLUME,
            "chi3_im": m3 * _TIME / _VOLUME,
            "chi4": (m4 + 3 * s2**2) / _VOLUME,
            "wilson_loops": _LOOPS.ravel(),
            "exp_minus_dh": 1,
        }
    )
