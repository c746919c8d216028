import numpy as np

from prhmc.analysis.reducer import quantities_of
from prhmc.observables.measurement import Samples
from prhmc.statistics.estimates import estimate


def estimates_of(measurement, context, **arrays):
    """By their titles, from arrays with a first axis for the trajectories 1, 2, …."""
    arrays = {name: np.array(array, float) for name, array in arrays.items()}
    first = next(iter(arrays.values()))
    arrays = dict.fromkeys(measurement.arrays, first * np.nan) | arrays
    numbers = np.arange(1.0, len(first) + 1)
    samples = Samples(measurement, context, numbers, measurement.axes(context), arrays)
    return {quantity.title: estimate(quantity) for quantity in quantities_of(samples)}
