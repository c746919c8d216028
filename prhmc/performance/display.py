"""A scaling study as a table and as a plot."""

import math
from collections.abc import Sequence
from pathlib import Path

from prhmc.domain.grid import spell
from prhmc.performance.scaling import ScalingPoint


def table(points: Sequence[ScalingPoint]) -> str:
    lines = [f"{'study':<8}{'source':<16}{'ranks':>6}{'lattice':>16}{'seconds':>10}  efficiency"]
    for p in points:
        share = "-" if p.efficiency is None else f"{p.efficiency:.0%}"
        lines.append(
            f"{p.study:<8}{p.source:<16}{p.ranks:>6}{spell(p.size):>16}{p.seconds:>10.3g}{share:>12}"
        )
    if any(point.source == "oversubscribed" for point in points):
        lines.append("Oversubscribed points had more ranks than processors, and show nothing.")
    return "\n".join(lines)


def plot(points: Sequence[ScalingPoint], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    styles = {"measured": "C0o-", "oversubscribed": "C3x", "model": "k--"}
    columns = figure.subplots(2, 2, sharex=True, squeeze=False).T
    for study, (times, shares) in zip(("strong", "weak"), columns, strict=True):
        for source, style in styles.items():
            if some := [p for p in points if (p.study, p.source) == (study, source)]:
                ranks = [p.ranks for p in some]
                times.loglog(ranks, [p.seconds for p in some], style, label=source)
                shares.plot(ranks, [p.efficiency or math.nan for p in some], style)
        times.set(title=f"{study} scaling", ylabel="seconds a trajectory")
        times.legend()
        shares.set_xscale("log", base=2)
        shares.set(xlabel="ranks", ylabel="efficiency", ylim=(0, None))
    figure.savefig(path, dpi=120)
