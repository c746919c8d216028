"""The ways in which a gauge file can be written. Nothing here needs MPI."""

from typing import NamedTuple

from prhmc.errors import InputError

# For each format, the numbers of rows and the precisions that it has. The default comes first.
_CHOICES = {
    "hdf5": ((3,), ("double",)),
    "nersc": ((3, 2), ("double", "single")),
    "ildg": ((3, 2), ("double", "single")),
    "milc": ((3,), ("single",)),
}
WRITABLE = tuple(_CHOICES)


class FileVariant(NamedTuple):
    format: str
    rows: int  # that are stored of each link
    precision: str


def choose_variant(
    format: str, rows: int | None = None, precision: str | None = None
) -> FileVariant:
    """Fill in the format's defaults, and refuse a combination that it does not have."""
    if format not in WRITABLE:
        raise InputError(f"{format!r} is not a format to write. Use {', '.join(WRITABLE)}.")
    all_rows, precisions = _CHOICES[format]
    rows = all_rows[0] if rows is None else rows
    precision = precisions[0] if precision is None else precision
    if rows not in (2, 3):
        raise InputError(f"A link is stored as 2 or 3 rows, not {rows!r}.")
    if precision not in ("single", "double"):
        raise InputError(f"The precision is 'single' or 'double', not {precision!r}.")
    if rows not in all_rows or precision not in precisions:
        others = [name for name, (r, p) in _CHOICES.items() if rows in r and precision in p]
        raise InputError(
            f"The format {format} has only {all_rows[0]} rows in {precisions[0]} precision. For "
            f"{rows} rows in {precision} precision, use {' or '.join(others)}."
        )
    return FileVariant(format, int(rows), precision)
