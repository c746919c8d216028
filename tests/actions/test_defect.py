"""The gauge action with a defect. `test_forces.py` has its gradient."""

import numpy as np
import pytest

from prhmc.errors import InputError
from prhmc.io.runfile import validate
from tests import improved, oracles
from tests.support import gather, gauge_field, make_chain


@pytest.mark.mpi
@pytest.mark.parametrize("coupling", [0.0, 0.6])
def test_a_defect_scales_each_loop_by_its_links_through_the_patch(lattice, coupling):
    whole = oracles.random_links(lattice.size, 1)
    links, weights = gauge_field(lattice, whole), np.ones(whole.shape[:5])
    weights[0, :5, :1, :3, 3] = coupling
    gauge = {"action": "symanzik", "u0": 0.7, "defect_size": [3, 1, 5], "defect_coupling": coupling}
    action = make_chain(links, 6.7, gauge=gauge).gauge
    sums = improved.loop_sums(weights[..., None, None] * whole)
    expected = 6.7 * np.dot([1, action.rectangle, action.parallelogram], sums)
    assert action.value(links) == pytest.approx(expected, rel=1e-12)
    assert np.array_equal(gather(lattice, action.link_weights(lattice)), weights)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"defect_size": [1, 1, 1]}, "needs a defect_coupling below 1"),
        ({"defect_size": [2, 5, 2], "defect_coupling": 0}, "does not fit into lattice.size"),
    ],
)
def test_a_patch_that_is_idle_or_too_large_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        validate({"lattice": {"size": [4, 4, 4, 8]}, "gauge": {"beta": 6, **keys}})
