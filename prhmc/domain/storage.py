"""Fields as arrays of shape (block, component, lane), and as plain rows of complex numbers."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from prhmc.kernels.jit import Complexes, Field
from prhmc.kernels.simd import LANES


def empty(*shape: int, dtype: DTypeLike = np.float64) -> Field:
    """An array of shape (*shape, lane) that starts on a cache line."""
    space = np.empty(math.prod(shape) * LANES + 64, dtype)
    return np.ndarray((*shape, LANES), dtype, space, -address(space) % 64)


def address(array: NDArray[Any]) -> int:
    """Of an array that is not empty."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]


def zeros(*shape: int, dtype: DTypeLike = np.float64) -> Field:
    field = empty(*shape, dtype=dtype)
    field.fill(0)
    return field


def copy(field: Field, dtype: DTypeLike | None = None) -> Field:
    new = empty(*field.shape[:-1], dtype=dtype or field.dtype)
    new[...] = field
    return new


def from_rows(rows: Complexes, blocks: int) -> Field:
    """The field with these values, given as one row a site in storage order."""
    reals = np.ascontiguousarray(rows, np.complex128).view(np.float64)
    tiles = reals.reshape(len(rows) // LANES, LANES, -1).swapaxes(1, 2)
    return copy(tiles).reshape(blocks, -1, LANES)


def to_rows(field: Field, *shape: int) -> Complexes:
    """A copy with one row a site, each a complex array of this shape."""
    tiles = field.reshape(-1, 2 * math.prod(shape), LANES).swapaxes(1, 2)
    return np.array(tiles, np.float64, order="C").view(np.complex128).reshape(-1, *shape)
