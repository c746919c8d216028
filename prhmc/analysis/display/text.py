"""The results of `prhmc analyze`, laid out for a terminal."""

import math
from collections.abc import Iterator, Sequence

from prhmc.analysis.results import Results
from prhmc.analysis.scans.ensembles import describe_problems
from prhmc.analysis.scans.joint import Curves, Joint
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.series import observables

_ALSO = "chi2", "chi4", "t0", "w0"  # in the table of points, where they were measured


def describe_run(results: Results) -> Iterator[str]:
    yield f"{results.health.describe()}\n"
    yield from _table(results)


def describe_joint(joint: Joint, with_values: bool) -> Iterator[str]:
    """The reweighted values are too many to read, unless the user has chosen them."""
    yield from describe_problems(joint.problems)
    if len(joint.points) == 1:
        ((point, results),) = joint.points
        yield f"\n{point.name}, {len(point.streams)} stream(s). {_counts(results)}\n"
        yield from _table(results)
    else:
        yield ""
        yield from _points(joint)
    for curves in joint.curves:
        yield from _curves(curves, with_values)


def _counts(results: Results) -> str:
    return results.health.summary.describe(moving=False)


def _table(results: Results) -> Iterator[str]:
    yield f"{'':<30}{'mean':>14}{'error':>12}{'tau_int':>9}"
    for name, estimate in results.estimates.items():
        yield f"{name:<30}{_format(estimate)}"
    for name, curve in results.curves.items():
        for point in curve if name.endswith("_mass") else ():
            label = f"{name} at t = {point['t']}"
            yield f"{label:<30}{_format(Estimate(point['mean'], point['error'], point['tau_int']))}"


def _points(joint: Joint) -> Iterator[str]:
    found = dict.fromkeys(name for point, _ in joint.points for name in observables(point.rows))
    names = [name for name in found if name != "polyakov_re"]
    names += [name for name in _ALSO if any(name in each.estimates for _, each in joint.points)]
    table = [[*joint.points[0][0].values, "streams", "trajectories", "accepted", "tau_int", *names]]
    for point, results in joint.points:
        summary, estimates = results.health.summary, [results.estimates.get(n) for n in names]
        slowest = max((e.tau_int for e in estimates if e and e.tau_int), default=None)
        table.append(
            [str(value) for value in (*point.values.values(), len(point.streams))]
            + [str(summary.trajectories), f"{summary.acceptance:.0%}"]
            + [f"{slowest:.1f}" if slowest else ""]
            + [_brief(e.mean, e.error) if e else "" for e in estimates]
        )
    yield from _aligned(table)


def _curves(curves: Curves, with_values: bool) -> Iterator[str]:
    where = f" for {curves.family.name}" if curves.family.name else ""
    if with_values and curves.values:
        yield f"\nReweighted{where}:"
        table = [["beta", *map(str, curves.values)]]
        for name in curves.family.names:
            cells = (_brief(*at[name]) if name in at else "" for at in curves.values.values())
            table.append([name, *cells])
        yield from _aligned(table)
    if curves.peaks:
        yield f"\nPeaks of the susceptibilities{where}:"
        table = [[name, _brief(*p.beta), _brief(*p.height)] for name, p in curves.peaks.items()]
        yield from _aligned([["", "beta_c", "height"], *table])


def _aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def _brief(mean: float, error: float | None) -> str:
    """Such as 0.5123(45) for 0.5123 ± 0.0045."""
    if not error or not 1e-10 < error < 1e8:
        return f"{mean:.6g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{mean:.{digits}f}({error * 10**digits:.0f})"


def _format(estimate: Estimate) -> str:
    """The mean to the second digit of its error."""
    if not estimate.error:
        return f"{estimate.mean:>14.6g}"
    if not 1e-8 <= estimate.error < 1e8 or abs(estimate.mean) > 1e9 * estimate.error:
        return f" {estimate.mean:>13.6g} {estimate.error:>11.2g} {estimate.tau_int:>8.1f}"
    digits = min(10, max(0, 1 - math.floor(math.log10(estimate.error))))
    return f" {estimate.mean:>13.{digits}f} {estimate.error:>11.{digits}f} {estimate.tau_int:>8.1f}"
