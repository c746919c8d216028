"""From a caller's arrays to fields on a lattice. Collective, unless it says otherwise."""

from collections.abc import Sequence
from functools import cache
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from prhmc.api.arguments import as_extents
from prhmc.api.axes import warn_of_other_order
from prhmc.domain.grid import spell
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_all, prepare_kernels
from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField, as_numbers

Links: TypeAlias = NDArray[np.complex128]


class Box:
    """The part of a lattice that this rank holds. On one rank that is all of it."""

    _lattice: Lattice

    @property
    def size(self) -> tuple[int, ...]:
        """The extents x, y, z, t of the whole lattice."""
        return self._lattice.size

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of ranks along x, y, z and t."""
        return self._lattice.grid

    @property
    def origin(self) -> tuple[int, ...]:
        """The coordinates x, y, z, t of the first site of this rank's box."""
        return tuple(self._lattice.origin.tolist())

    @property
    def coordinates(self) -> tuple[NDArray[np.int64], ...]:
        """Four fields x, y, z, t, which hold each site's place in the whole lattice."""
        local = np.indices(self._lattice.extents[::-1])[::-1]
        return tuple(first + along for first, along in zip(self.origin, local, strict=True))

    def sum(self, values: ArrayLike) -> float:
        """The sum of real values over all ranks, with the same bits on any layout. Collective."""
        self._require_open()
        return self._lattice.sum(on_all(self._lattice.comm, lambda: _as_reals(values)))

    def shift(self, field: NDArray[Any], direction: int, step: int = 1) -> NDArray[Any]:
        """The field whose value at x is that of `field` at x + step × direction. Collective.

        It is periodic in all directions, without the sign that quarks get in time.
        """
        self._require_open()
        whole = isinstance(direction, Integral) and isinstance(step, Integral)
        if not (whole and direction in range(4)):
            raise InputError("shift needs a direction from 0 to 3, and a whole number of steps.")
        field = as_numbers(field, "A field")
        if field.shape[:4] != self._lattice.extents[::-1]:
            raise InputError(
                f"shift needs a field on this rank's box, not the shape {field.shape}."
            )
        sign, axis = (1 if step > 0 else -1), 3 - direction
        face = (slice(None),) * axis + (-1 if step > 0 else 0,)
        for _ in range(abs(step)):
            field = np.roll(field, -sign, axis)
            field[face] = self._lattice.pass_along(field[face], direction, -sign)
        return field

    def _require_open(self) -> None:
        if self._lattice.comm == MPI.COMM_NULL:
            raise InputError(f"This {type(self).__name__} is closed, or its comm has been freed.")


def _as_reals(values: ArrayLike) -> NDArray[Any]:
    array = as_numbers(values, "The values of a sum")
    if np.iscomplexobj(array):
        raise InputError("sum takes real values. Add up the real and the imaginary parts apart.")
    return array


def communicator(comm: Any) -> MPI.Intracomm:
    """The given one, or else all ranks. Not collective."""
    if comm is None:
        return MPI.COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm = {comm!r} must be a communicator of mpi4py that is not freed.")
    return comm


def placed(
    links: ArrayLike, comm: Any, grid: Sequence[int] | None, size: Sequence[int] | None = None
) -> GaugeField:
    """The field of which each rank has given its box. The grid or the size says how they fit."""
    comm, grid, size = communicator(comm), as_extents(grid, "grid"), as_extents(size, "size")
    if grid is None and size is None and comm.size > 1:
        raise InputError(
            "On several ranks links need the grid, such as chain.grid, or the whole lattice's size."
        )
    array = on_all(comm, lambda: as_numbers(links, "Links"))
    shape = comm.bcast(array.shape)
    if shape[4:] != (4, 3, 3) or any(extent % 2 or not extent for extent in shape[:4]):
        raise InputError(
            f"Links have the shape (t, z, y, x, 4, 3, 3), with even extents, and not {shape}."
        )
    box = shape[3::-1]
    grid = grid or tuple(max(1, n // part) for n, part in zip(size or box, box, strict=True))
    whole = tuple(part * parts for part, parts in zip(box, grid, strict=True))
    if size not in (None, whole):
        raise InputError(
            f"Boxes of {spell(box)} sites do not make a lattice of {spell(size or ())}."
        )
    return gauge_field(_shared_lattice(comm, whole, grid), array)


def gauge_field(lattice: Lattice, links: ArrayLike) -> GaugeField:
    field = on_all(lattice.comm, lambda: GaugeField.from_numpy(lattice, links))
    distance = field.distance_from_su3()
    if not distance <= 1e-5:
        raise InputError(f"The links are not in SU(3): some are {distance:.2g} away from it.")
    warn_of_other_order(lattice, np.asarray(links))
    return field


def _shared_lattice(comm: MPI.Intracomm, size: tuple[int, ...], grid: tuple[int, ...]) -> Lattice:
    """One that stays with `comm` until that is freed.

    A loop over an ensemble makes thousands of operators. MPI has too few communicators to give each
    a lattice of its own, and no garbage collector could free them on all ranks together.
    """
    lattices: dict[Any, Lattice] | None = comm.Get_attr(_attribute())  # type: ignore[assignment]
    if lattices is None:
        comm.Set_attr(_attribute(), lattices := {})
    if (size, grid) not in lattices:
        lattices[size, grid] = Lattice(size, comm, grid)
    prepare_kernels(comm)  # More may have been imported since.
    return lattices[size, grid]


@cache
def _attribute() -> int:
    """Not collective."""

    def close_all(_comm: MPI.Comm, _key: int, lattices: dict[Any, Lattice]) -> None:
        for lattice in lattices.values():
            lattice.close()

    return MPI.Comm.Create_keyval(delete_fn=close_all)
