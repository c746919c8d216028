"""Links as bytes. Nothing here is collective.

All the formats store a site as U[μ][row][column][re, im], with μ = x, y, z, t. They differ in the
precision, the byte order, and whether the third row is there.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from prhmc.io.gauge.checksums import ByteOrder
from prhmc.io.gauge.payload import Records
from prhmc.kernels.jit import Complexes


@dataclass(frozen=True)
class Encoding:
    bits: int  # of a real number
    order: ByteOrder = ">"
    rows: int = 3

    @property
    def site_bytes(self) -> int:
        return 4 * self.rows * 3 * 2 * self.bits // 8

    @property
    def keeps_every_bit(self) -> bool:
        return (self.bits, self.rows) == (64, 3)

    @property
    def _complex(self) -> str:
        return f"{self.order}c{self.bits // 4}"

    def swapped(self) -> Self:
        """The same in the other byte order."""
        return replace(self, order="<" if self.order == ">" else ">")

    def describe(self) -> str:
        return f"{self.bits}-bit links of {self.rows} rows"

    def encode(self, links: Complexes) -> Records:
        """One record for each site's four matrices."""
        stored = np.ascontiguousarray(links[..., : self.rows, :], dtype=self._complex)
        return stored.view(np.uint8).reshape(-1, self.site_bytes)

    def decode(self, records: Records) -> Complexes:
        """The links, in the shape (site, 4, 3, 3)."""
        links = np.empty((len(records), 4, 3, 3), dtype=np.complex128)
        with np.errstate(all="ignore"):  # The bytes may be anything. They are judged later.
            links[:, :, : self.rows] = records.view(self._complex).reshape(-1, 4, self.rows, 3)
            if self.rows == 2:
                _fill_third_row(links)
        return links

    def fits(self, start: bytes) -> bool:
        """Whether these bytes begin as links do, with two rows of length 1."""
        if len(start) < 12 * self.bits // 8:
            return False
        with np.errstate(all="ignore"):
            rows = np.frombuffer(start, self._complex, count=6).reshape(2, 3)
            return bool(np.all(np.abs(np.linalg.norm(rows, axis=1) - 1) < 1e-4))


def _fill_third_row(links: Complexes) -> None:
    """The complex conjugate of the cross product of the first two rows."""
    # In real arithmetic: NumPy may fuse a complex product in some parts of an array and not others.
    a, b, c = (links[..., row, :] for row in range(3))
    c.real = np.cross(a.real, b.real) - np.cross(a.imag, b.imag)
    c.imag = -np.cross(a.real, b.imag) - np.cross(a.imag, b.real)
