"""The results of several runs, laid out for a terminal."""

from collections.abc import Iterator, Sequence

from prhmc.analysis.display.text import UNDETERMINED, aligned, brief, table_of
from prhmc.analysis.results import Results
from prhmc.analysis.scans.beta_curves import SUSCEPTIBILITY, BetaFamily, beta_of
from prhmc.analysis.scans.ensembles import describe_problems
from prhmc.analysis.scans.joint import Curves, Joint, headlines
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.peaks import Value

_METHODS = {"reweighting": "", "fit": ", from a fit to the points' own values"}


def describe_joint(joint: Joint, with_values: bool) -> Iterator[str]:
    """The reweighted values are too many to read, unless the user has chosen them."""
    yield from describe_problems(joint.problems)
    if len(joint.points) == 1:
        ((point, results),) = joint.points
        yield f"\n{point.name}, {len(point.streams)} stream(s). {_counts(results)}\n"
        yield from table_of(results)
    else:
        yield ""
        yield from _points(joint)
    for curves in joint.curves:
        yield from _curves(curves, with_values)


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
            table = [[name, _cell(peak.beta), _cell(peak.height)] for name, peak in peaks.items()]
            yield from aligned([["", "beta_c", "height"], *table])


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
