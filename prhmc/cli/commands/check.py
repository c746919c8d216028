"""prhmc check"""

import argparse
import math
from dataclasses import asdict
from pathlib import Path

from prhmc.cli.options import add_grid, add_settings, add_warm_up
from prhmc.cli.run_file_job import open_job
from prhmc.errors import RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add_settings(parser)
    add_warm_up(parser)
    add_grid(parser)
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm, parameters, report = open_job(options)

    from prhmc.campaign.checks import examine
    from prhmc.campaign.runs.start import warm_chain

    chain = warm_chain(parameters, comm, options.grid, options.warm_up, report.warn)
    with chain.links.lattice:
        report.say(f"Testing after {chain.trajectory} trajectories of warm-up.")
        findings = []
        for finding in examine(chain):
            findings.append(finding)
            mark = "ok" if finding.passed else f"FAILED. {finding.remedy}"
            report.say(f"{finding.name:<44}{finding.value:9.1e}  limit {finding.limit:.1e}  {mark}")

    failed = [finding.name for finding in findings if not finding.passed]
    exact = parameters.accept.method != "none"
    if options.json:
        checks = [
            asdict(f) | {"passed": f.passed, "value": f.value if math.isfinite(f.value) else None}
            for f in findings
        ]
        keys = chain.parameters.model_dump(mode="json")
        report.json({"passed": not failed, "exact": exact, "checks": checks, "parameters": keys})
    if failed:
        raise RunError(f"Verdict: {len(failed)} check(s) failed: {'; '.join(failed)}.")
    report.say(
        "Verdict: all checks passed." + ("" if exact else " The algorithm is inexact all the same.")
    )
