"""The dry run of a scan. Nothing here is collective."""

import math
from collections.abc import Sequence
from typing import Any

from prhmc.campaign.memory import bytes_per_rank
from prhmc.campaign.report import Report
from prhmc.campaign.scans.loop import standings
from prhmc.campaign.scans.variation import Task
from prhmc.domain.grid import choose_grid
from prhmc.domain.memory import gigabytes
from prhmc.io.folders.scan import ScanFolder


def preview_scan(
    tasks: Sequence[Task], folder: ScanFolder, grid: Sequence[int] | None, report: Report
) -> dict[str, Any]:
    """Say what each chain has left to do, on this grid or one rank, and return that for --json."""
    chains = []
    for chain in standings(tasks, folder):
        (settings, plans, _), name = chain.setup, chain.task.member.folder
        own = choose_grid(settings.parameters.lattice.size, math.prod(grid or ()), grid)
        memory, left = bytes_per_rank(settings, plans, own), chain.trajectories_left
        report.say(
            f"{name}: {'at most ' * settings.is_open_ended}{left} trajectories left, with about "
            f"{gigabytes(memory)} of memory on each of {math.prod(own)} rank(s)"
        )
        figures = {"trajectories_left": left, "grid": own, "bytes_per_rank": round(memory)}
        chains.append(chain.task.member.model_dump(exclude={"named"}) | figures)
    return {"chains": chains}
