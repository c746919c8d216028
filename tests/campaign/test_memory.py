import gc
import tracemalloc

import pytest

from prhmc.campaign.memory import PROGRAM, bytes_per_rank
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.tuning.slow_quantities import PathProbe
from tests.support import make_chain


@pytest.mark.parametrize(
    "tables",
    [
        {"quarks": [], "measure": {"flow_every": 1, "flow_time": 0.02}},
        {"quarks": [], "measure": {"flow_every": 1, "flow_time": 0.02, "flow_action": "zeuthen"}},
        {"quarks": [], "gauge": {"action": "symanzik", "u0": 0.9}},
        {"accept": {"method": "metropolis"}},
        {"solver": {"force_ceiling": 8}},
        {"fermions": {"action": "stout", "stout_steps": 4}},
        {"fermions": {"action": "hisq"}},
        {"quarks": [{"mass": 0.5, "flavors": 1, "imaginary_mu": mu} for mu in (0, 0.1, 0.2)]},
        {"measure": {"density_every": 1, "density_sources": 9}},
        {"measure": {"density_every": 1, "density_sources": 9, "density_modes": 64}},
        {"quarks": [{"mass": 0.1, "flavors": 2}], "measure": {"condensate_modes": 64}},
        {"measure": {"wilson_loops": [{"every": 1}]}},
        {"quarks": [], "measure": {"wilson_loops": [{"every": 1, "smearing": "ape"}]}},
        {"quarks": [], "measure": {"wilson_loops": [{"every": 1, "smearing": "stout"}]}},
    ],
    ids=[
        "flow",
        "zeuthen",
        "symanzik",
        "one-link",
        "chebyshev",
        "stout",
        "hisq",
        "phases",
        "density",
        "density modes",
        "modes",
        "loops",
        "ape loops",
        "stout loops",
    ],
)
@pytest.mark.sampled
def test_the_estimate_of_the_memory_is_enough_and_not_far_too_much(
    make_lattice, monkeypatch, tables
):
    monkeypatch.setattr("prhmc.operators.dirac.CACHED_BYTES", 0)  # as on a large lattice
    links = GaugeField.hot(make_lattice((6, 6, 6, 6)), Rng(1, 0))
    short = {"quarks": [{"mass": 0.5, "flavors": 2}], "md": {"steps": 1, "length": 0.05}}
    chain = make_chain(links, **short | tables)
    assert_estimate_fits(chain, chain.step)


@pytest.mark.thorough
def test_it_has_the_flow_by_which_a_warm_up_chooses_the_length(make_lattice):
    links = GaugeField.hot(make_lattice((6, 6, 6, 6)), Rng(1, 0))
    md, run = {"gauge_steps": 1, "length": "auto"}, {"thermalization": "auto"}
    chain = make_chain(links, quarks=[], md=md, run=run)
    assert_estimate_fits(
        chain, lambda: chain.update.step(links, Rng(1, 1), PathProbe(chain, chain.update, 4))
    )


def assert_estimate_fits(chain, step):
    step()  # The first also compiles programs, which do not grow with the lattice.
    gc.disable()  # No field may wait for the garbage collector.
    tracemalloc.start()
    step()
    peak = tracemalloc.get_traced_memory()[1] + chain.links.data.nbytes
    tracemalloc.stop()
    gc.enable()
    estimate = bytes_per_rank(chain.tuner.settings, chain.plans, (1, 1, 1, 1)) - PROGRAM
    assert peak < estimate < 1.5 * peak
