import numpy as np
import pytest

from prhmc.actions.quarks import joined
from prhmc.update.integrator import SCHEMES, Integrator, TimeScale
from prhmc.update.observer import Observer
from prhmc.update.processed import ProcessedLeapfrog
from tests.update.test_integrator import SPLIT, delta_h, prepare

MD = {"integrator": "processed-leapfrog", "inner_steps": [2], "gauge_steps": 1}


def oscillator_error(kind, scheme, steps, frequency, inner=1):
    """The mean δH of H = (p² + ω²q²)/2, whose force is on the coarsest scale."""
    scales, matrix = [TimeScale([], n) for n in (steps, inner, 1)], np.eye(2)
    for kicks, drift in kind(SCHEMES[scheme], scales, 1.0).moves():
        kick = sum(kick.time for kick in kicks if kick.level == 0)
        matrix = [[1, drift * frequency], [0, 1]] @ ([[1, 0], [-kick * frequency, 1]] @ matrix)
    return np.sum(matrix**2) / 2 - 1


def test_it_beats_the_other_schemes_of_second_order_at_equal_cost():
    def error(*setup):
        return np.mean([oscillator_error(*setup, w) for w in np.linspace(1, 16, 60)])

    processed = error(ProcessedLeapfrog, "force-gradient", 12)
    assert 0 < processed < 0.5 * error(Integrator, "omelyan", 6)
    assert processed < 0.05 * error(Integrator, "leapfrog", 12)


@pytest.mark.parametrize("inner", [1, 3])
def test_its_error_is_that_of_the_shadow_hamiltonian(inner):
    """With the shadow H + h²ω² (a p² + b ω²q²), the mean δH is 2 (a − b)² (hω)⁴ sin² ω."""
    step, a, b = 1 / 200, 1 / 12 - 1 / 14, 1 / 14 - 1 / 24
    expected = 2 * (a - b) ** 2 * (2 * step) ** 4 * np.sin(2) ** 2
    assert oscillator_error(ProcessedLeapfrog, "force-gradient", 200, 2, inner) == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.parametrize("inner", [(), (1,), (2,), (9,), (2, 3), (3, 1)], ids=str)
def test_the_moves_read_the_same_backwards_however_few_the_steps(inner):
    for steps in 1, 2, 5:
        scales = [TimeScale([], n) for n in (steps, *inner, 1)]
        integrator = ProcessedLeapfrog(SCHEMES["force-gradient"], scales, 0.7)
        kicks, drifts = zip(*integrator.moves(), strict=True)
        times = np.zeros((len(kicks), len(scales), 2))
        for number, level, time, lead in ((n, *k) for n, each in enumerate(kicks) for k in each):
            times[number, level] += time, lead
        assert np.abs(times - times[::-1]).max() < 1e-14
        assert drifts[:-1] == pytest.approx(drifts[-2::-1], abs=1e-14)
        assert [*times[..., 0].sum(axis=0), sum(drifts)] == pytest.approx([0.7] * (len(inner) + 3))
        whole = integrator._deeds(steps)
        for step, fork in zip(range(1, steps), integrator._forks(), strict=False):
            shorter = integrator._deeds(step)
            assert (shorter[:fork] == whole[:fork], shorter[fork] == whole[fork]) == (True, False)


@pytest.mark.thorough
def test_delta_h_falls_as_the_square_of_the_step(make_lattice):
    md = MD | {"inner_steps": [], "length": 0.3}
    errors = [delta_h(make_lattice((2, 2, 4, 4)), steps=n, **md) for n in (16, 32)]
    assert errors[0] / errors[1] == pytest.approx((32.4 / 16.4) ** 2, rel=0.05)


@pytest.mark.mpi
@pytest.mark.thorough
def test_an_observer_sees_shorter_trajectories_and_changes_nothing(lattice):
    class Copier(Observer):
        def wants(self, step):
            return step == 2

        def see(self, step, state):
            self.state = state.copy()

    rhmc, start = prepare(lattice, SPLIT, steps=3, length=0.32, **MD)
    plain, iterations = rhmc.integrator.evolve(start), rhmc.quarks.rough.iterations
    watched = rhmc.integrator.evolve(start, copier := Copier())
    assert np.array_equal(watched.momenta, plain.momenta)
    assert rhmc.quarks.rough.iterations == 2 * iterations
    rhmc, start = prepare(lattice, SPLIT, steps=2, length=0.22, **MD)
    assert np.abs(rhmc.integrator.evolve(start).momenta - copier.state.momenta).max() < 1e-10


def test_time_scales_that_kick_together_keep_their_own_steps(lattice):
    rhmc, start = prepare(lattice, SPLIT, steps=1, **MD)
    pushes = [(rhmc.quarks.on_level(0), 0.3), (rhmc.quarks.on_level(1), -0.1)]
    ((whole, step),) = joined(pushes)
    together, apart = np.zeros_like(start.momenta), np.zeros_like(start.momenta)
    whole.push(together, step, start.links)
    for part, step in pushes:
        part.push(apart, step, start.links)
    assert np.abs(together - apart).max() < 1e-12 * np.abs(apart).max()
