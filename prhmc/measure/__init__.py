"""Computing the measurements of `prhmc.observables`, each in the file that has its kind's name.

Such a file has a collective function `take(measurement, subject, rng)`, which gives the arrays.
It only reads the links, and has random numbers of its own.
"""
