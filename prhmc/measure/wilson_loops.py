"""Planar Wilson loops: the mean of Re tr / 3 over all sites and the three spatial axes.

A loop grows by one step at a time, so each sweep reads only the nearest sites, and any number of
ranks can share it.
"""

from functools import partial

import numpy as np

from prhmc.domain.rng import Rng
from prhmc.fields.programs import compute, sum_of_traces
from prhmc.measure.subject import Subject
from prhmc.observables.measurement import Arrays
from prhmc.observables.wilson_loops import WilsonLoops
from prhmc.paths.tape import Matrices, step

_TIME = 3


def take(measurement: WilsonLoops, subject: Subject, rng: Rng) -> Arrays:
    links = subject.smeared(measurement.smearing, measurement.steps, measurement.weight)
    lattice = links.lattice
    sums = np.zeros([len(axis) for axis in measurement.axes(subject.context)])
    for first, wider in _ALONG_EACH_AXIS:
        sides = links.bundle()
        for r in range(len(sums)):
            sides = compute(lattice, wider if r else first, sides)
            loops = sides
            for t in range(len(sums[r])):
                loops = compute(lattice, _taller if t else _lowest, loops)
                sums[r, t] += sum_of_traces(lattice, _closed, loops)[0]
    return {"wilson_loops": sums / (9 * lattice.volume)}


# At x, `bottom` is the line of r links to x + r i. `left` and `right` are the time links at its two
# ends. `arch` goes from x up to the time t, across, and down to x + r i.


def _first(i: int, u: Matrices) -> Matrices:
    return [u[i], u[_TIME], u[_TIME].at(step(i)), u[i]]


def _wider(i: int, sides: Matrices) -> Matrices:
    bottom, left, right, link = sides
    return [link @ bottom.at(step(i)), left, right.at(step(i)), link]


def _lowest(sides: Matrices) -> Matrices:
    return _taller([*sides[:3], sides[0]])


def _taller(loops: Matrices) -> Matrices:
    bottom, left, right, arch = loops
    return [bottom, left, right, left @ arch.at(step(_TIME)) @ right.dagger()]


def _closed(loops: Matrices) -> Matrices:
    bottom, _, _, arch = loops
    return [bottom @ arch.dagger()]


_ALONG_EACH_AXIS = [(partial(_first, i), partial(_wider, i)) for i in range(_TIME)]
