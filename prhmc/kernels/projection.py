"""The nearest matrix in SU(3), for APE smearing."""

import math

from prhmc.kernels.jit import MATRICES, Complexes, kernel

_MOST_SWEEPS = 1000


@kernel(MATRICES, MATRICES)
def nearest_in_su3(unitaries: Complexes, matrices: Complexes) -> None:
    """Turn the polar factor of each M into the X in SU(3) with the largest Re tr X M†.

    It takes out the determinant's phase, and then maximises in the three SU(2) subgroups in turn.
    """
    for n in range(len(matrices)):
        x, m, determinant = unitaries[n], matrices[n], 0j
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            determinant += x[0, i] * (x[1, j] * x[2, k] - x[1, k] * x[2, j])
        angle = -math.atan2(determinant.imag, determinant.real) / 3
        phase = complex(math.cos(angle), math.sin(angle))
        for i in range(3):
            for j in range(3):
                x[i, j] *= phase
        for _ in range(_MOST_SWEEPS):
            change = 0.0
            for i in range(3):
                j, a, b = (i + 1) % 3, 0j, 0j
                for k in range(3):
                    a += m[i, k] * x[i, k].conjugate() + x[j, k] * m[j, k].conjugate()
                    b += m[i, k] * x[j, k].conjugate() - x[i, k] * m[j, k].conjugate()
                norm = math.sqrt(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)
                if norm > 0:
                    a, b = a * (1 / norm), b * (1 / norm)
                    for k in range(3):  # by the SU(2) matrix with the first row (a, b)
                        upper, lower = x[i, k], x[j, k]
                        x[i, k] = a * upper + b * lower
                        x[j, k] = a.conjugate() * lower - b.conjugate() * upper
                    change += a.imag**2 + b.real**2 + b.imag**2
            if not change > 1e-28:
                break
