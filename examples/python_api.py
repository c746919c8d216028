"""Drive a chain from Python: `python python_api.py`, alone or under mpirun."""

import math

import numpy as np

import prhmc

SIZE = [4, 4, 4, 4]
PARAMETERS = {
    "lattice": {"size": SIZE},
    "gauge": {"beta": 5.3},
    "quarks": [{"mass": 0.3, "flavors": 2}],
    "run": {"thermalization": 2},
}

with prhmc.Chain(PARAMETERS) as chain:

    def temporal_plaquette(links):
        """The mean of Re tr U_p / 3 in the planes xt, yt and zt."""
        total, t = 0.0, links[..., 3, :, :]
        for mu in range(3):
            s = links[..., mu, :, :]
            one_way, other_way = s @ chain.shift(t, mu), t @ chain.shift(s, 3)
            total += chain.sum(np.real(one_way * other_way.conj()))
        return total / (9 * math.prod(SIZE))

    chain.add_measurement("temporal", temporal_plaquette)
    for _ in range(5):
        row = chain.step()
        if chain.origin == (0, 0, 0, 0):  # One rank prints.
            print(row["trajectory"], row["plaquette"], row["temporal"])
    prhmc.write_gauge("last.h5", chain.links, grid=chain.grid)
