import numpy as np
import pytest

from prhmc.domain.rng import Rng
from tests import oracles
from tests.support import gather_matrices, gauge_field, make_chain

pytestmark = pytest.mark.mpi

TIGHT = {"force_tolerance": 1e-13, "action_tolerance": 1e-13}
LIGHT, HEAVY = {"mass": 0.2, "flavors": 2}, {"mass": 0.5, "flavors": 3, "pseudofermions": 2}
UP, DOWN = {"charge": "2/3", "imaginary_mu": 0.2}, {"charge": "-1/3"}
TERMS = {
    "wilson": ("gauge", {}),
    "tree-level symanzik": ("gauge", {"gauge": {"action": "symanzik"}}),
    "one-loop symanzik": ("gauge", {"gauge": {"action": "symanzik", "u0": 0.6}}),
    "iwasaki": ("gauge", {"gauge": {"action": "iwasaki"}}),
    "dbw2": ("gauge", {"gauge": {"action": "dbw2"}}),
    "defect": ("gauge", {"gauge": {"action": "symanzik", "u0": 0.6, "defect_coupling": 0.4}}),
    "stout": ("quarks", {"quarks": [LIGHT], "fermions": {"action": "stout", "stout_rho": 0.3}}),
    "hisq": (
        "quarks",
        {"quarks": [LIGHT, HEAVY | {"naik_epsilon": -0.3}, LIGHT], "fermions": {"action": "hisq"}},
    ),
    "rational": ("quarks", {"quarks": [LIGHT | {"degree": 2}]}),
    "conventional": ("quarks", {"quarks": [LIGHT | {"flavors": 4}]}),
    **{
        f"polynomial {n}": ("quarks", {"quarks": [LIGHT | {"force": "polynomial", "degree": n}]})
        for n in (7, 128)
    },
    **{
        f"heavy polynomial {n}": (
            "quarks",
            {"quarks": [{"mass": 2, "flavors": 4, "force": "polynomial", "degree": n}]},
        )
        for n in (1, 2, 3)
    },
    "preconditioned": ("quarks", {"quarks": [LIGHT | {"preconditioning": [0.5, 1], "degree": 2}]}),
    "preconditioned, exact": ("quarks", {"quarks": [LIGHT | {"flavors": 4, "preconditioning": 1}]}),
    "factors": (
        "quarks",
        {
            "quarks": [LIGHT, {"mass": 0.4, "flavors": 1}],
            "factors": [
                {"masses": [0.2, 0.4, 1], "flavors": [2, 1, -3], "degree": 2},
                {"masses": [1], "flavors": [3], "pseudofermions": 3},
            ],
        },
    ),
    "imaginary mu": ("quarks", {"quarks": [LIGHT | UP | {"force": "polynomial", "degree": 7}]}),
    **{
        f"magnetic {action}": (
            "quarks",
            {
                "quarks": [LIGHT | UP, HEAVY, LIGHT | DOWN | more],
                "fermions": {"action": action, "magnetic_flux": 1},
            },
        )
        for action, more in [("one-link", {}), ("stout", {}), ("hisq", {"naik_epsilon": -0.3})]
    },
    "several": ("quarks", {"quarks": [LIGHT, HEAVY]}),
    # The force follows the low degree, so it is the gradient where that is accurate too.
    "metropolis": (
        "quarks",
        {"quarks": [HEAVY | {"degree": 10}], "accept": {"method": "metropolis"}},
    ),
}
DEAR = "polynomial 128", "magnetic hisq"  # Other cases have each of their parts.


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.thorough] * (kind in DEAR)) for kind in TERMS]
)
def test_the_force_is_the_gradient_of_the_action(lattice, kind):
    name, tables = TERMS[kind]
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    term = make_chain(links, solver=TIGHT, **tables).update.hamiltonian.terms[name]
    term.refresh(links, Rng(1, 1))
    force = np.zeros_like(links.data)
    term.push(force, 0.5, links)
    force = gather_matrices(lattice, 2 * force)
    assert np.abs(force - oracles.dagger(force)).max() < 1e-13
    assert np.abs(np.einsum("...ii", force)).max() < 1e-13

    direction = oracles.random_algebra(np.random.default_rng(2), whole.shape[:5])

    def difference(step):
        ahead, behind = (oracles.exponential(1j * s * direction) @ whole for s in (step, -step))
        return term.value(gauge_field(lattice, ahead)) - term.value(gauge_field(lattice, behind))

    slope = (8 * difference(5e-4) - difference(1e-3)) / 6e-3
    assert slope == pytest.approx(-np.vdot(direction, force).real, rel=1e-8)


def test_the_wilson_action_counts_every_plaquette_once(lattice):
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    found = make_chain(links, beta=5.3).update.hamiltonian.terms["gauge"].value(links)
    assert found == pytest.approx(5.3 * 6 * lattice.volume * (1 - oracles.plaquette(whole)))


@pytest.mark.parametrize(
    "kind", ["rational", "polynomial 7", "preconditioned", "stout", "hisq", "magnetic stout"]
)
@pytest.mark.parametrize("precision", ["mixed", "single"])
@pytest.mark.sampled
def test_the_force_in_single_precision_is_that_in_double(lattice, kind, precision):
    links, forces = gauge_field(lattice, oracles.random_links(lattice.size, 1)), []
    for name in precision, "double":
        quarks = make_chain(links, solver={"force_precision": name}, **TERMS[kind][1]).quarks
        quarks.refresh(links, Rng(1, 1))
        quarks.push(force := np.zeros_like(links.data), 1.0, links)
        forces.append(gather_matrices(lattice, force))
    assert 1e-8 < np.linalg.norm(forces[0] - forces[1]) / np.linalg.norm(forces[1]) < 3e-6
