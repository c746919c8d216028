"""Files that are handed to us and cannot be read, and what to do about each. Not collective."""

import re
import struct

from prhmc.domain.grid import spell
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import MAX_EXTENT

START_BYTES = 512  # are enough to tell them apart

_COMPRESSORS = {  # by their first bytes, with the command that undoes them
    b"\x1f\x8b": ("gzip", "gunzip"),
    b"\x1f\x9d": ("compress", "uncompress"),
    b"BZh": ("bzip2", "bunzip2"),
    b"\xfd7zXZ\0": ("xz", "unxz"),
    b"\x28\xb5\x2f\xfd": ("zstd", "unzstd"),
    b"\x04\x22\x4d\x18": ("lz4", "unlz4"),
    b"PK\x03\x04": ("zip", "unzip"),
    b"7z\xbc\xaf\x27\x1c": ("7-Zip", "7z x"),
}
_FROM_BRIDGE = 'Load it in Bridge++, and write it with a GaugeConfig of the type "ILDG".'
_PATTERNS = {
    rb"(?s).{257}ustar": "this is a tar archive. Unpack it first, with `tar xf`.",
    rb"version https://git-lfs": "this is a Git LFS pointer. Fetch the file with `git lfs pull`.",
    rb"(?i)\s*<(!doctype html|html)": "this is a web page. Download the gauge file again.",
    rb"\x93NUMPY": "this is a NumPy array. Load it in Python, and give it to prhmc.write_gauge.",
    rb"magic_number\s": "this is MILC's .info file. The links are in the file without that ending.",
    rb'20103\s+"': "this is MILC's text format. Save it again with MILC, with save_serial.",
    rb"( *[-+]?[0-9](\.[0-9]*)?([eE][-+]?[0-9]+)? *\r?\n){12}": (
        f"this is a column of numbers, as in Bridge++'s text format. {_FROM_BRIDGE}"
    ),
}


def explain(start: bytes) -> str:
    """Why a file that begins like this, and is in none of our formats, cannot be read."""
    for magic, (name, command) in _COMPRESSORS.items():
        if start.startswith(magic):
            return f"the file is compressed with {name}. Unpack it first, with `{command}`."
    for pattern, explanation in _PATTERNS.items():
        if re.match(pattern, start):
            return explanation
    found = f"it begins with {start[:12]!r}" if start else "it is empty"
    return (
        _openqcd(start)
        or _bare_links(start)
        or f"this is not a NERSC, ILDG, SciDAC, MILC or HDF5 gauge file: {found}."
    )


def _openqcd(start: bytes) -> str | None:
    """Its files begin with the extents t, x, y, z and the mean trace of a plaquette."""
    t, x, y, z, trace = struct.unpack_from("<4id", start.ljust(24, b"\0"))
    if not all(2 <= n <= MAX_EXTENT for n in (t, x, y, z)) or not abs(trace) < 3.001:
        return None
    return (
        f"this is an openQCD file of a {spell((x, y, z, t))} lattice. Convert it to NERSC or ILDG "
        "first, for instance with GLU, whose name for the format is CERN."
    )


def _bare_links(start: bytes) -> str | None:
    """Links without a header, or behind the four bytes of a Fortran record's length."""
    encodings = [Encoding(bits, order) for bits in (32, 64) for order in ("<", ">")]
    if not any(each.fits(start[skip:]) for each in encodings for skip in (0, 4)):
        return None
    return f"these are links without a header, as in Bridge++'s binary formats. {_FROM_BRIDGE}"
