import bz2
import gzip
import io
import lzma
import os
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import prhmc
from prhmc.errors import InputError
from tests import oracles
from tests.io.gauge.formats import plain
from tests.io.gauge.formats.plain import LINKS, SIZE, ildg, milc, nersc, record, scidac


def flipped(content):
    """With the lowest bit of one byte of the links changed."""
    return content[:-1001] + bytes([content[-1001] ^ 1]) + content[-1000:]


def with_last_link(factor):
    links = LINKS.copy()
    links[-1, -1, -1, -1, -1] *= factor
    return links


def ildg_stating(**claims):
    return ildg(changes={"ildg-format": plain.ildg_format(**claims)})


def usqcd(tag):
    return ildg(changes={"scidac-record-xml": f"<usqcdInfo><{tag}>0.1</{tag}></usqcdInfo>"})


def other_field(datatype, site_bytes):
    xml = f"<r><datatype>{datatype}</datatype><precision>D</precision><colors>3</colors></r>"
    data = bytes(site_bytes * LINKS.size // 36)
    return scidac(changes={"scidac-private-record-xml": xml, "scidac-binary-data": data})


def archived(kind):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("lat", milc())
    else:
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            archive.addfile(tarfile.TarInfo("lat"))
    return buffer.getvalue()


def column(spelling):
    return "".join(map(spelling.format, LINKS.view(float).ravel())).encode()


SWAPPED = LINKS.copy()
SWAPPED[0, 0, 0, [0, 1]] = LINKS[0, 0, 0, [1, 0]]
OTHER = oracles.random_links((4, 2, 4, 6), 1)
PLAQUETTE = oracles.plaquette(LINKS)

BAD_LINKS = {
    "nersc bit": (flipped(nersc()), "damaged.*checksum"),
    "milc bit": (flipped(milc()), "damaged.*checksum"),
    "ildg bit": (flipped(ildg()), "damaged.*checksum"),
    "scidac bit": (flipped(scidac()), "damaged.*checksum"),
    "byte order": (nersc(order="<", FLOATING_POINT="IEEE64BIG"), "wrong byte order"),
    "swapped sites": (nersc()[: -LINKS.nbytes] + plain.stored(SWAPPED), "plaquette"),
    "plaquette": (nersc(PLAQUETTE=f"{PLAQUETTE + 3e-6:.10f}"), "plaquette"),
    "round plaquette": (nersc(PLAQUETTE=f"{PLAQUETTE:.1f}"), "plaquette"),
    "nersc sum": (nersc(PLAQUETTE="77.7"), "plaquette"),
    "unchecked sum": (
        ildg(changes={"xlf-info": "plaquette = 77.7", "scidac-checksum": None}),
        "plaquette",
    ),
    "link trace": (nersc(LINK_TRACE="0.123456"), "link trace"),
    "usqcd plaquette": (usqcd("plaq"), "plaquette"),
    "usqcd link trace": (usqcd("linktr"), "link trace"),
    "tmlqcd plaquette": (ildg(changes={"xlf-info": "plaquette = 0.1\n"}), "plaquette"),
    "stretched": (ildg(with_last_link(1.0001)), "not in SU"),
    "one sign": (milc(with_last_link(-1)), "not in SU"),
    "nan": (milc(with_last_link(np.nan)), "NaN"),
    "zero": (ildg(with_last_link(0)), "singular"),
    "huge": (ildg(with_last_link(1e308)), "not in SU"),
    "nersc cut": (nersc()[:-1], "truncated"),
}
BAD_HEADERS = {
    "empty": (b"", "empty"),
    "text": (b"[lattice]\n", "not a NERSC, ILDG"),
    "gzip": (gzip.compress(b"links"), "gzip.*gunzip"),
    "bzip2": (bz2.compress(b"links"), "bunzip2"),
    "xz": (lzma.compress(b"links"), "unxz"),
    "zstd": (bytes.fromhex("28b52ffd2000010000"), "unzstd"),
    "zip": (archived("zip"), "unzip"),
    "tar": (archived("tar"), "tar xf"),
    "web page": (b"\n<!DOCTYPE html><title>404</title>", "web page"),
    "openqcd": (
        struct.pack("<4id", 4, 4, 2, 6, 3 * PLAQUETTE) + plain.stored(LINKS, order="<"),
        "openQCD file of a 4x2x6x4.*GLU",
    ),
    "bridge text": (column("{:.15e}\n"), r"Bridge\+\+'s text.*ILDG"),
    "bridge text, short": (column("{}\r\n"), r"Bridge\+\+'s text"),
    "bridge binary": (plain.stored(LINKS), r"Bridge\+\+'s binary.*ILDG"),
    "bridge fortran": (struct.pack(">I", LINKS.nbytes) + plain.stored(LINKS), r"Bridge\+\+"),
    "zeros": (bytes(1000), "not a NERSC, ILDG"),
    "milc info": (b"magic_number = 20103\n", r"MILC's \.info"),
    "milc text": (b'20103\n"Tue Mar 13"\n4\t2\t6\t4\n', "save_serial"),
    "nersc other size": (nersc(OTHER), "4x2x4x6 lattice, not 4x2x6x4"),
    "nersc header cut": (nersc()[:100], "no END_HEADER.*truncated"),
    "nersc long": (nersc() + b"\n", "too long"),
    "nersc precision": (nersc(FLOATING_POINT="IEEE32BIG"), "would fit 64-bit links of 3 rows"),
    "nersc rows": (nersc(rows=2, DATATYPE="4D_SU3_GAUGE_3x3"), "would fit 64-bit links of 2 rows"),
    "nersc su2": (nersc(DATATYPE="4D_SU2_GAUGE"), "DATATYPE"),
    "nersc vax": (nersc(FLOATING_POINT="VAX"), "FLOATING_POINT"),
    "nersc no extent": (nersc(DIMENSION_3=None), "no DIMENSION_3"),
    "nersc two extents": (nersc(DIMENSION_3="6\nDIMENSION_3 = 8"), "both '6' and '8'"),
    "nersc odd": (nersc(DIMENSION_1=3), "even"),
    "nersc checksum": (nersc(CHECKSUM="\x1b[2J"), r"CHECKSUM is '\\x1b"),
    "nersc nan": (nersc(PLAQUETTE="nan"), "PLAQUETTE.*not a number"),
    "milc cut": (milc()[:-4], "truncated"),
    "milc header cut": (milc()[:50], "truncated"),
    "milc long": (milc() + bytes(288), "too long"),
    "milc old": (milc(magic=59354), "old MILC.*59354"),
    "milc older": (milc(magic=53546, order=">"), "old MILC.*53546"),
    "milc order": (milc(site_order=1), "node-dump"),
    "milc negative": (milc(size=(-4, -2, 6, 4)), "even"),
    "lime cut": (ildg()[:5000], "truncated"),
    "lime header cut": (ildg()[:100], "truncated"),
    "lime cut before the checksum": (
        scidac(changes={"scidac-binary-data": None, "scidac-checksum": None})
        + record("scidac-binary-data", plain.stored(LINKS), flags=0),
        "truncated",
    ),
    "lime long": (ildg() + b"more", "too long"),
    "lime no links": (ildg(changes={"ildg-binary-data": None}), "no record ildg-binary-data"),
    "lime two fields": (ildg() + ildg(), "2 binary records"),
    "lime two checksums": (ildg() + record("scidac-checksum", ""), "more than one"),
    "lime empty checksum": (ildg(changes={"scidac-checksum": ""}), "no <suma>"),
    "lime su2": (record("ildg-binary-data", bytes(192 * 256 + 256)), r"not an SU\(3\)"),
    "lime other volume": (record("ildg-binary-data", bytes(576 * 16)), "4x2x6x4 is wrong"),
    "colour vector": (other_field("QDP_D3_ColorVector", 48), "holds a colour vector.*QDP_D3"),
    "three vectors": (other_field("USQCD_D3_ColorVector", 48) * 3, "holds a colour vector"),
    "spinor": (other_field("QLA_D3_DiracFermion", 192), "holds a Dirac spinor"),
    "unnamed vector": (other_field("Lattice", 48), "holds a colour vector.*48 bytes"),
    "gauge rotation": (other_field("QDP_D3_ColorMatrix", 144), "holds one colour matrix"),
    "ildg su2": (ildg_stating(field="su2gauge"), "su2gauge"),
    "ildg precision": (ildg_stating(bits=32), "would fit 64-bit"),
    "ildg rows": (ildg_stating(rows=2), "would fit 64-bit links of 3 rows"),
    "ildg one row": (ildg_stating(rows=1), "<rows> is '1'"),
    "ildg half precision": (ildg_stating(bits=16), "precision"),
    "two sizes": (scidac(changes={"ildg-format": plain.ildg_format((2, 4, 6, 4))}), "2x4x6x4 in"),
    "two precisions": (scidac(changes={"ildg-format": plain.ildg_format(bits=32)}), "precisions"),
}


@pytest.mark.parametrize(
    "name", [*(pytest.param(name, marks=pytest.mark.mpi) for name in BAD_LINKS), *BAD_HEADERS]
)
@pytest.mark.sampled
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, name):
    content, cause = (BAD_LINKS | BAD_HEADERS)[name]
    with pytest.raises(InputError, match=f"field 12:00.h5.*{cause}"):
        read(content)


ENTITIES = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(20))
BOMB = f'<!DOCTYPE a [<!ENTITY e0 "4">{ENTITIES}]>' + plain.ildg_format(("&e20;", 2, 6, 4))
EXCESSIVE = {
    "milc million": (milc(size=[10**6] * 4)[:100], "4096"),
    "milc large": (milc(size=[4096] * 4)[:100], "truncated"),
    "nersc million": (nersc(DIMENSION_1=10**6), "4096"),
    "nersc digits": (nersc(DIMENSION_1="9" * 10**5), "18 digits"),
    "nersc endless": (b"BEGIN_HEADER\n" + b"A = 1\n" * 10**6, "limit"),
    "ildg million": (ildg_stating(size=[10**6] * 4), "4096"),
    "lime length": (struct.pack(">IHHQ128s", 0x456789AB, 1, 0, 2**64 - 1, b"x"), "truncated"),
    "lime endless": (record("nothing", "") * 5000, "limit of 1000"),
    "xml long": (ildg(changes={"ildg-format": " " * 2**21}), "limit"),
    "xml bomb": (ildg(changes={"ildg-format": BOMB}), "&e20;"),
    "xml unclosed": (ildg(changes={"ildg-format": "<lx " * 10**5 + "<!--" * 10**5}), "no <lx>"),
}


@pytest.fixture
def no_lattice(monkeypatch):
    """Every large array needs a lattice first."""
    monkeypatch.setattr(
        "prhmc.io.gauge.formats.reading.Lattice", lambda *_: pytest.fail("allocated")
    )


@pytest.mark.parametrize("name", EXCESSIVE)
def test_excess_is_refused_before_any_field_is_allocated(tmp_path, no_lattice, name):
    content, cause = EXCESSIVE[name]
    (tmp_path / "field").write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        prhmc.read_gauge(tmp_path / "field")
    assert len(str(refusal.value)) < 500


@pytest.mark.parametrize(("extent", "cause"), [(64, "too few"), (10**4, "4096")])
def test_an_hdf5_file_cannot_claim_links_that_it_lacks(tmp_path, no_lattice, extent, cause):
    path = tmp_path / "field"
    prhmc_attributes = {"format_version": 1, "trajectory": 0, "checksum": np.bytes_("0 0")}
    with h5py.File(path, "w") as file:
        file.attrs.update(prhmc_attributes)
        file.create_dataset("links", (extent, 64, 64, 64, 4, 3, 3), complex, chunks=True)
    with pytest.raises(InputError, match=cause):
        prhmc.read_gauge(path)


def test_a_field_too_large_for_the_memory_is_refused(tmp_path, no_lattice, monkeypatch):
    (tmp_path / "field").write_bytes(milc())
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 10, "SC_PAGE_SIZE": 4096}.get)
    with pytest.raises(InputError, match="memory"):
        prhmc.read_gauge(tmp_path / "field", comm=MPI.COMM_SELF, size=SIZE)


def test_only_plain_files_are_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in ("absent", "no such file"), ("pipe", "not a plain"), (".", "not a plain"):
        with pytest.raises(InputError, match=cause):
            prhmc.read_gauge(tmp_path / name)
