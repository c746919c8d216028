"""Whether a rank completes its links depends on its volume, so that must not change a bit."""

from dataclasses import replace

import numpy as np
import pytest

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import stack
from prhmc.kernels.jit import PRECISIONS
from prhmc.operators import dirac as module
from tests.support import fermions_on


@pytest.mark.mpi
@pytest.mark.parametrize(("links", "quarks"), PRECISIONS)
def test_short_and_whole_links_give_the_same_bits(lattice, monkeypatch, links, quarks):
    whole = fermions_on(lattice).operator(GaugeField.hot(lattice, Rng(1, 0)))
    whole = whole.rounded if links == 4 else whole
    sources = stack([whole.space.gaussian(Rng(1, n)) for n in range(2)])
    sources = storage.copy(sources, f"f{quarks}")
    expected = whole.apply(sources)
    monkeypatch.setattr(module, "CACHED_BYTES", 0)
    short = replace(whole)
    assert np.array_equal(short.apply(sources), expected)
    assert 18 * short.streamed.size == 13 * whole.streamed.size


@pytest.mark.thorough
def test_whole_links_beyond_the_cache_give_those_bits_too(make_lattice, monkeypatch):
    lattice = make_lattice((12, 8, 8, 8))
    short = fermions_on(lattice).operator(GaugeField.hot(lattice, Rng(1, 0)))
    source = short.space.gaussian(Rng(1, 1))
    expected, cached = short.apply(source), module.CACHED_BYTES
    monkeypatch.setattr(module, "CACHED_BYTES", np.inf)
    whole = replace(short)
    assert np.array_equal(whole.apply(source), expected)
    assert whole.streamed.nbytes > short.streamed.nbytes > cached
