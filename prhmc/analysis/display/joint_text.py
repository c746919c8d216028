"""The results of several runs, laid out for a terminal."""

from collections.abc import Iterator, Sequence

from prhmc.analysis.display.text import UNDETERMINED, aligned, brief, table_of
from prhmc.analysis.results import Results
from prhmc.analysis.scans.beta_curves import SUSCEPTIBILITY, BetaFamily, beta_of
from prhmc.analysis.scans.ensembles import describe_problems
from prhmc.analysis.scans.joint import Curves, Joint, headlines
from prhmc.analysis.scans.volumes import InfiniteVolume
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.peaks import Peak, Value

_METHODS = {"reweighting": "", "fit": ", from a fit to the points' own values"}


def describe_joint(joint: Joint, with_values: bool) -> Iterator[str]:
    """The reweighted values are too many to read, unless the user has chosen them."""
    yield from describe_problems(joint.problems)
    if len(joint.points) == 1:
        ((point, results),) = joint.points
        yield from results.health.describe_rough()
        yield f"\n{point.name}, {len(point.streams)} stream(s). {_counts(results)}\n"
        yield from table_of(results)
    else:
        yield ""
        yield from _points(joint)
    if joint.ladders:
        yield ""
    for ladder in joint.ladders:
        yield from ladder.describe()
    for curves in joint.curves:
        yield from _curves(curves, with_values)
    for limit in joint.infinite_volumes:
        yield from _infinite_volume(limit)


def _counts(results: Results) -> str:
    return results.health.summary.describe(moving=False)


def _points(joint: Joint) -> Iterator[str]:
    rows = []
    for point, results in joint.points:
        summary, estimates = results.health.summary, headlines(results)
        slowest = max((e.tau_int for e in estimates.values() if e.tau_int), default=None)
        row = {key: str(value) for key, value in point.values.items()}
        row["streams"] = str(len(point.streams))
        row["trajectories" if summary.of_updates else "fields"] = str(summary.trajectories)
        if summary.acceptance is not None:
            row["accepted"] = f"{summary.acceptance:.0%}"
        row["tau_int"] = f"{slowest:.1f}" if slowest else ""
        rows.append(row | {title: _cell(each) for title, each in estimates.items()})
    yield from _table(rows)


def _curves(curves: Curves, with_values: bool) -> Iterator[str]:
    family = curves.family
    where = f" for {family.name}" if family.name else ""
    if with_values and curves.values:
        yield f"\nReweighted{where}:"
        table = [["beta", *map(str, curves.values)]]
        for name in family.quantities:
            cells = (_cell(at[name]) if name in at else "" for at in curves.values.values())
            table.append([name, *cells])
        yield from aligned(table)
    fitted = any(peak.method == "fit" for peak in curves.peaks.values())
    if family.profiles and (fitted or family.coverage.gaps or not curves.values):
        yield f"\nThe points' own susceptibilities{where}:"
        yield from _susceptibilities(family)
    for method, how in _METHODS.items():
        peaks = {name: peak for name, peak in curves.peaks.items() if peak.method == method}
        if peaks:
            yield f"\nPeaks of the susceptibilities{where}{how}:"
            yield from _table([{"": name} | _peak(peak) for name, peak in peaks.items()])


def _peak(peak: Peak) -> dict[str, str]:
    cells = {"beta_c": _cell(peak.beta), "height": _cell(peak.height)}
    if peak.method == "fit":
        note = "" if peak.resolved else ", in the error: not resolved"
        cells["shape's bias"] = f"{peak.systematic:.1g}{note}"
    return cells


def _infinite_volume(limit: InfiniteVolume) -> Iterator[str]:
    yield (
        f"\nInfinite volume for {limit.name}, from the peaks of {limit.quantity}. It is linear in "
        "1/V, as for a first-order transition:"
    )
    sizes = ("x".join(map(str, each.family.parameters.lattice.size)) for each in limit.used)
    rows = [{"size": size} | _peak(peak) for size, peak in zip(sizes, limit.peaks, strict=True)]
    yield from _table([*rows, {"size": "infinite", "beta_c": _cell(limit.beta_c)}])
    if limit.is_checked:
        yield f"The line has {limit.describe_misfit()}."
    else:
        yield "It is not checked, because a line goes through any two volumes. Add a third."
    if limit.exponent:
        yield f"The heights grow as V to the power {_cell(limit.exponent)}. First order gives 1."


def _susceptibilities(family: BetaFamily) -> Iterator[str]:
    rows = []
    for point in family.points:
        own = {name: point.results.estimates.get(name + SUSCEPTIBILITY) for name in family.profiles}
        rows.append({"beta": str(beta_of(point))} | {n: _cell(e) for n, e in own.items() if e})
    return _table(rows)


def _table(rows: Sequence[dict[str, str]]) -> Iterator[str]:
    """With a column for each key that any row has."""
    heads = [*dict.fromkeys(key for row in rows for key in row)]
    return aligned([heads, *([row.get(head, "") for head in heads] for row in rows)])


def _cell(value: Estimate | Value) -> str:
    return brief(value.mean, value.error) if value.determined else UNDETERMINED
