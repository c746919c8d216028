"""The results of several runs, laid out for a terminal."""

from collections.abc import Iterator

from prhmc.analysis.display.text import aligned, brief, table_of
from prhmc.analysis.reducer import phase_means
from prhmc.analysis.results import Results
from prhmc.analysis.scans.ensembles import describe_problems
from prhmc.analysis.scans.joint import Curves, Joint

_ALSO = "chi2", "chi4", "t0", "w0"  # in the table of points, where they were measured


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
    found = dict.fromkeys(
        name for point, _ in joint.points for name in (q.name for q in phase_means(point.dataset))
    )
    names = [name for name in found if name != "polyakov_re"]
    names += [name for name in _ALSO if any(name in each.estimates for _, each in joint.points)]
    table = [[*joint.points[0][0].values, "streams", "trajectories", "accepted", "tau_int", *names]]
    for point, results in joint.points:
        summary, estimates = results.health.summary, [results.estimates.get(n) for n in names]
        slowest = max((e.tau_int for e in estimates if e and e.tau_int), default=None)
        table.append(
            [str(value) for value in (*point.values.values(), len(point.streams))]
            + [
                str(summary.trajectories),
                "" if summary.acceptance is None else f"{summary.acceptance:.0%}",
            ]
            + [f"{slowest:.1f}" if slowest else ""]
            + [brief(e.mean, e.error) if e else "" for e in estimates]
        )
    yield from aligned(table)


def _curves(curves: Curves, with_values: bool) -> Iterator[str]:
    where = f" for {curves.family.name}" if curves.family.name else ""
    if with_values and curves.values:
        yield f"\nReweighted{where}:"
        table = [["beta", *map(str, curves.values)]]
        for name in curves.family.names:
            cells = (brief(*at[name]) if name in at else "" for at in curves.values.values())
            table.append([name, *cells])
        yield from aligned(table)
    if curves.peaks:
        yield f"\nPeaks of the susceptibilities{where}:"
        table = [[name, brief(*p.beta), brief(*p.height)] for name, p in curves.peaks.items()]
        yield from aligned([["", "beta_c", "height"], *table])
