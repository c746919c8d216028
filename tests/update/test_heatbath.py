"""The heatbath and overrelaxation, against closed forms, plain NumPy and HMC."""

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.stages import Stages
from tests.support import gather, make_chain

GAUGES = {
    "wilson": {"beta": 5.0},
    "symanzik": {"beta": 6.0, "action": "symanzik", "u0": 0.6},  # with large parallelograms
    "iwasaki": {"beta": 7.0, "action": "iwasaki"},
    "dbw2": {"beta": 7.0, "action": "dbw2"},
}
DEFECT = {"defect_size": [2, 2, 2], "defect_coupling": 0.0}


def chain_of(links, gauge, method="heatbath", **tables):
    return make_chain(links, gauge=gauge, update={"method": method}, **tables)


def whole(links):
    return gather(links.lattice, links.rows())


@pytest.mark.mpi
@pytest.mark.parametrize("coupling", [0.0, 0.4])
def test_overrelaxation_conserves_the_action_with_a_defect(make_lattice, monkeypatch, coupling):
    sweep = Stages.sweep
    monkeypatch.setattr(Stages, "sweep", lambda self, rows, beta, _: sweep(self, rows, beta, None))
    links = GaugeField.hot(make_lattice((4, 4, 4, 4)), Rng(1, 0))
    chain = chain_of(links, GAUGES["dbw2"] | DEFECT | {"defect_coupling": coupling})
    chain.step()
    assert chain.gauge.value(chain.links) == pytest.approx(chain.gauge.value(links), rel=1e-14)
    assert chain.links.distance_from_su3() < 1e-14
    assert np.abs(whole(chain.links) - whole(links)).max(axis=(-1, -2)).min() > 0.05
