import numpy as np
import pytest

from prhmc.measure.condensate import unbiased_powers
from prhmc.observables.condensate import POWERS, Condensate
from prhmc.observables.flow import Flow
from prhmc.observables.measurement import Context
from prhmc.observables.pion import Pion
from tests.observables.samples import estimates_of

ONE_QUARK = Context((4, 4, 4, 12), (2,))


def test_the_scales_of_a_known_curve():
    """For t²E = 0.1 t², t₀ = √3 and w₀² = √1.5."""
    energy = np.full((1, 101), 0.1)
    found = estimates_of(Flow(time=2), Context(), energy=energy, topological_charge=energy)
    assert (found["t0"].mean, found["w0"].mean) == pytest.approx((3**0.5, 1.5**0.25), rel=1e-4)


def test_the_error_of_a_scale_follows_from_that_of_the_energy():
    """For a constant E, t₀ = √(0.3/E) and w₀ = (0.15/E)^(1/4)."""
    energy = np.random.default_rng(1).normal(0.1, 1e-3, (200, 1)) * np.ones(101)
    found = estimates_of(Flow(time=2), Context(), energy=energy, topological_charge=energy)
    relative = {name: each.error / each.mean for name, each in found.items()}
    expected = relative["flow_energy"] / 2, relative["flow_energy"] / 4
    assert (relative["t0"], relative["w0"]) == pytest.approx(expected, rel=0.01)


def test_the_effective_mass_of_a_cosh_is_its_mass():
    found = estimates_of(Pion(), ONE_QUARK, correlator=[[np.cosh(0.7 * (np.arange(12) - 6))]])
    assert [found[f"pion_0_mass at t = {t}"].mean for t in range(1, 7)] == pytest.approx([0.7] * 6)
    assert "pion_0_mass at t = 1" not in estimates_of(Pion(), ONE_QUARK, correlator=[[[1, 2] * 6]])


def test_an_effective_mass_that_is_lost_in_the_noise_is_not_determined():
    noise = np.random.default_rng(1).normal(0, 0.1, (50, 1, 12))
    correlator = np.cosh([0.7, 0.01] * np.abs(np.arange(12) - 6)[:, None]).T
    steep, flat = (
        estimates_of(Pion(), ONE_QUARK, correlator=c * (1 + noise)).values() for c in correlator
    )
    assert [each.determined for each in steep if not each.quantity.is_mean] == [True] * 6
    assert {each.determined for each in flat if not each.quantity.is_mean} == {False}


def condensate(rng, fields, signal, noise):
    """Its true value on a field is ± the signal about 0.7, which has the Binder cumulant 1.38."""
    true = 0.7 + signal * (rng.choice([-1, 1], fields) + rng.normal(0, 1 / 3, fields))
    sources = true + rng.normal(0, noise, (4, fields))
    powers = unbiased_powers([*sources], 4)
    arrays = {name: power[:, None] for name, power in zip(POWERS, powers, strict=True)}
    return estimates_of(Condensate(), ONE_QUARK, **arrays)


@pytest.mark.parametrize("signal", [1e-2, 1e-4, 1e-6])
@pytest.mark.sampled
def test_the_binder_cumulant_holds_however_little_the_condensate_fluctuates(signal):
    rng, exact = np.random.default_rng(1), (1 + 6 / 9 + 3 / 81) / (1 + 1 / 9) ** 2
    found = [condensate(rng, 1000, signal, signal)["condensate_0_binder"] for _ in range(100)]
    pulls = np.array([(each.mean - exact) / each.error for each in found])
    assert all(each.determined and each.error < 0.15 for each in found)
    assert abs(pulls.mean()) < 0.4
    assert 0.78 < pulls.std() < 1.22


def test_a_binder_cumulant_of_noise_is_not_determined():
    rng = np.random.default_rng(1)
    found = [condensate(rng, 200, 1e-3, 1e-2) for _ in range(20)]
    assert not any(each["condensate_0_binder"].determined for each in found)
    assert all(each["condensate_0_susceptibility"].determined for each in found)
    assert found[0]["condensate_0_binder"].to_dict().keys() >= {"mean", "error", "determined"}
