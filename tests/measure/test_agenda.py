from dataclasses import replace

from prhmc.domain.rng import Rng
from prhmc.io.runfile import validate
from prhmc.measure.agenda import Agenda, requested
from tests import oracles
from tests.support import SMALL, fermions_on, gauge_field

MEASURE = {"polyakov_every": 2, "condensate_every": 3, "pion_every": 6, "eigenvalues_every": 0}


def test_a_measurement_is_taken_when_due_and_does_not_depend_on_the_others(make_lattice):
    lattice = make_lattice(SMALL["lattice"]["size"])
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    measurements = requested(validate(SMALL | {"measure": MEASURE}))

    def take(trajectory, chosen=measurements):
        return Agenda(chosen, fermions_on(lattice)).take(links, Rng(1, trajectory))

    def found(trajectory):
        reading = take(trajectory)
        return {name for name, x in reading.values.items() if x is not None} | {*reading.tables}

    assert found(1) == {"plaquette"}
    assert found(2) == {"plaquette", "polyakov_re", "polyakov_im"}
    assert found(6) - found(2) - found(3) == {"pion"}
    together = take(6)
    for measurement in measurements.measurements:
        alone = take(6, replace(measurements, measurements=[measurement]))
        assert alone.values == {name: together.values[name] for name in alone.values}
        assert alone.tables == {name: together.tables[name] for name in alone.tables}
