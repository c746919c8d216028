"""The R algorithms against a dense NumPy version that is given the same random numbers."""

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.fields.momenta import gaussian_momenta
from tests import oracles
from tests.support import dense_vector, gather, gather_matrices, gauge_field, make_chain

QUARKS = [{"mass": 0.3, "flavors": 1}, {"mass": 0.5, "flavors": 2}]
STEP = 0.2


@pytest.mark.parametrize("integrator", ["r", "r0"])
def test_a_step_is_that_of_gottlieb_and_others(make_lattice, integrator):
    lattice = make_lattice((2, 2, 2, 2))
    start = oracles.random_links(lattice.size, 1)
    chain = make_chain(
        gauge_field(lattice, start),
        quarks=QUARKS,
        md={"integrator": integrator, "steps": 1, "length": STEP},
        accept={"method": "none"},
        solver={"force_tolerance": 1e-13},
    )
    rng, space = Rng(1, 1), chain.quarks.fermions.space
    end = gather(lattice, chain.update.step(chain.links, rng).links.rows())

    momenta = gather_matrices(lattice, gaussian_momenta(lattice, rng.sub("momenta")))
    even, phis = oracles.parity_mask(start.shape, 0), []
    for index, quark in enumerate(QUARKS):
        time = (1 - quark["flavors"] / 4) * STEP / 2 if integrator == "r" else STEP / 2
        d = oracles.dirac_matrix(oracles.exponential(1j * time * momenta) @ start)
        noise = rng.sub("noise", 0, index, 0)
        eta = [dense_vector(space, space.gaussian(noise, p), p) for p in (0, 1)]
        phis.append(quark["mass"] * eta[0] + d[even][:, ~even] @ eta[1])

    def action(links):
        total = -5.0 * 6 * lattice.volume * oracles.plaquette(links)
        for quark, phi in zip(QUARKS, phis, strict=True):
            m = oracles.kernel_matrix(links) + quark["mass"] ** 2 * np.eye(len(phi))
            total += quark["flavors"] / 4 * np.vdot(phi, np.linalg.solve(m, phi)).real
        return total

    # The second half of the step reveals the new momenta, and so the force at the midpoint.
    middle = oracles.exponential(0.5j * STEP * momenta) @ start
    values, vectors = np.linalg.eig(end @ oracles.dagger(middle))
    pushed = (vectors * np.angle(values)[..., None, :] * 2 / STEP) @ np.linalg.inv(vectors)
    direction = oracles.random_algebra(np.random.default_rng(2), start.shape[:5])
    ahead, behind = (
        action(oracles.exponential(1j * s * direction) @ middle) for s in (1e-5, -1e-5)
    )
    force = (pushed - momenta) / STEP
    assert -np.vdot(direction, force).real == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)
