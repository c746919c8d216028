"""Results, laid out for a terminal."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from prhmc.analysis.results import Results
from prhmc.statistics.estimates import Estimate

UNDETERMINED = "not determined"


def describe_run(results: Results) -> Iterator[str]:
    yield f"{results.health.describe()}\n"
    yield from table_of(results)


def table_of(results: Results) -> Iterator[str]:
    listed = [each for each in results.all_estimates if each.quantity.listed]
    listed.sort(key=lambda each: bool(each.quantity.labels))
    width = max([30, *(len(each.quantity.title) for each in listed)])
    yield f"{'':<{width}}{'mean':>14}{'error':>12}{'tau_int':>9}"
    yield from (f"{each.quantity.title:<{width}}{_columns(each)}" for each in listed)


def describe_field(result: Mapping[str, Any]) -> Iterator[str]:
    """The JSON of `prhmc measure FILE`. A list of lists has a line for each."""
    table, rest = [], dict(result)
    for name in result:
        if name in _PHRASES:
            table += _PHRASES[name](rest)
        elif name in rest and isinstance(rest[name], list) and isinstance(rest[name][0], list):
            table += [(f"{name} {n}", _words(line)) for n, line in enumerate(rest[name], 1)]
        elif name in rest:
            table.append((name, _words(rest[name])))
    return aligned(table)


def _quarks(result: dict[str, Any]) -> list[tuple[str, str]]:
    keys = [key for key in ("mass", "imaginary_mu", "magnetic_flux", "charge") if key in result]
    return [("quarks", ", ".join([result["action"], *(f"{k} {result.pop(k):g}" for k in keys)]))]


# Where a name and its numbers alone would say too little. They take what they have used.
_PHRASES: dict[str, Callable[[dict[str, Any]], list[tuple[str, str]]]] = {
    "size": lambda r: [("size", "x".join(map(str, r["size"])))],
    "action": _quarks,
    "polyakov": lambda r: [("polyakov", "{:.12f} {:+.12f}i".format(*r["polyakov"]))],
    "flow": lambda r: [("flow time", f"{r['flow'][-1]['time']:g}")],
    "condensate": lambda r: [
        ("condensate", f"{_words(r['condensate'])}, from {r.pop('sources')} sources"),
        ("connected susceptibility", _words(r.pop("connected_susceptibility"))),
    ],
    "pion": lambda r: [("pion, from t = 0", _words(r["pion"]))],
    "pion_mass": lambda r: [("pion mass, from t = 1", _words(r["pion_mass"]))],
    "mu_derivatives": lambda r: [
        (f"d{n}", _words(d)) for n, d in enumerate(r["mu_derivatives"], 1)
    ],
}


def aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def brief(mean: float, error: float | None) -> str:
    """Such as 0.5123(45) for 0.5123 ± 0.0045."""
    if not error or not 1e-10 < error < 1e8:
        return f"{mean:.6g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{mean:.{digits}f}({error * 10**digits:.0f})"


def _words(value: Any) -> str:
    if isinstance(value, list):
        return " ".join("-" if each is None else f"{each:.6g}" for each in value)
    if isinstance(value, dict):
        return "{mean:.6g} +- {error:.2g}".format(**value)
    if isinstance(value, float):
        return f"{value:.12f}" if 0.01 < abs(value) < 1 else f"{value:.9g}"
    return "not reached" if value is None else str(value)


def _columns(estimate: Estimate) -> str:
    """The mean to the second digit of its error."""
    if not estimate.determined:
        return f"{UNDETERMINED:>26}"
    if not estimate.error:
        return f"{estimate.mean:>14.6g}"
    if not 1e-8 <= estimate.error < 1e8 or abs(estimate.mean) > 1e9 * estimate.error:
        return f" {estimate.mean:>13.6g} {estimate.error:>11.2g} {estimate.tau_int:>8.1f}"
    digits = min(10, max(0, 1 - math.floor(math.log10(estimate.error))))
    return f" {estimate.mean:>13.{digits}f} {estimate.error:>11.{digits}f} {estimate.tau_int:>8.1f}"
