"""All that `prhmc analyze` says of one run, or of the streams of one point together."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from prhmc.analysis.density import density_results
from prhmc.analysis.fluctuations import fluctuations
from prhmc.analysis.health.verdict import Health
from prhmc.analysis.streams import Stream
from prhmc.analysis.tables import Curve, flow_actions, flow_results, pion_results, susceptibilities
from prhmc.statistics.estimates import Estimate, averages
from prhmc.statistics.series import join


@dataclass(frozen=True)
class Results:
    health: Health
    estimates: dict[str, Estimate]
    curves: dict[str, Curve]
    parameters: dict[str, Any] | None  # of the first stream
    warnings: list[str]  # other than the problems

    def to_dict(self) -> dict[str, Any]:
        numbers = {name: asdict(estimate) for name, estimate in self.estimates.items()}
        warnings = [problem.message for problem in self.health.problems] + self.warnings
        more = {"parameters": self.parameters, "warnings": warnings}
        return self.health.to_dict() | numbers | self.curves | more


def analyse(streams: Sequence[Stream], health: Health) -> Results:
    """`health` is the verdict on these streams together."""
    folders, rows = [s.folder for s in streams], join([s.rows for s in streams])
    tables = {
        name: join([folder.tables[name].read() for folder in folders]) for name in folders[0].tables
    }
    settings = folders[0].settings()
    parameters = settings[-1]["parameters"] if settings else None
    estimates, warnings = averages(rows), health.advice()
    if parameters:
        estimates |= fluctuations(rows, parameters["lattice"]["size"])
        estimates |= susceptibilities(tables["susceptibility"], rows, parameters)
        estimates |= density_results(tables["density"], rows["trajectory"], parameters)
    actions = [a for s in streams for a in flow_actions(s.folder.settings(), s.rows["trajectory"])]
    scales, curves = flow_results(tables["flow"], rows["trajectory"], warnings.append, actions)
    estimates |= scales
    curves |= pion_results(tables["pion"], rows["trajectory"])
    return Results(health, estimates, curves, parameters, warnings)
