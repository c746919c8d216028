"""From a pilot and some timings to the cost of a campaign. Nothing here is collective."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from prhmc.actions.plan import QuarkPlan
from prhmc.campaign.memory import bytes_per_rank
from prhmc.campaign.planning.disk import disk_parts, export_bytes
from prhmc.campaign.planning.messages import core_seconds
from prhmc.campaign.planning.pilot import Pilot
from prhmc.campaign.planning.spans import Doubt, Span
from prhmc.campaign.planning.timing import Timing
from prhmc.campaign.planning.warm_ups import warm_up_cost
from prhmc.domain.grid import choose_grid, spell
from prhmc.io.gauge.checkpoint_file import SITE_BYTES
from prhmc.parameters import Parameters
from prhmc.parameters.keys import changes
from prhmc.parameters.physics import differences, physics
from prhmc.tuning.settings import Settings
from prhmc.tuning.warm_up import is_tuned

_RECORDING = 1e-3  # seconds to enter a trajectory, and to report it
_SHARED_DISK = 1e9  # bytes a second, however many ranks write
_IN_MEMORY = 360  # bytes that rank 0 needs for each trajectory, when it gives the verdict
_TIMING, _MEMORY = Doubt(1.2, 1.2), Doubt(1.3, 1.1)


@dataclass(frozen=True)
class Forecast:
    parameters: Parameters  # as they are expected to be
    pilot: Pilot
    grid: tuple[int, ...]
    warm_up: Span  # trajectories
    core_hours: Span
    core_hours_of: dict[str, float]
    disk_bytes: Span
    disk_bytes_of: dict[str, float]
    bytes_per_rank: Span
    seconds_each: float  # of a trajectory after the warm-up, with its measurements and files
    slowest: tuple[str, float] | None  # an observable and its τ_int, if the pilot tells them
    notes: list[str]

    @property
    def ranks(self) -> int:
        return math.prod(self.grid)

    @property
    def core_hours_per_sample(self) -> float | None:
        return self.slowest and 2 * self.slowest[1] * self.seconds_each * self.ranks / 3600

    def to_dict(self) -> dict[str, Any]:
        spans = {
            "core_hours": self.core_hours,
            "wall_hours": self.core_hours.map(lambda hours: hours / self.ranks),
            "disk_bytes": self.disk_bytes.map(round),
            "bytes_per_rank": self.bytes_per_rank.map(round),
            "thermalization": self.warm_up,
        }
        return {
            **{name: span.value for name, span in spans.items()},
            **{f"{name}_range": [span.low, span.high] for name, span in spans.items()},
            "core_hours_parts": self.core_hours_of,
            "disk_bytes_parts": {name: round(n) for name, n in self.disk_bytes_of.items()},
            "seconds_per_trajectory": self.seconds_each,
            "core_hours_per_sample": self.core_hours_per_sample,
            "tau_int": self.slowest and self.slowest[1],
            "ranks": self.ranks,
            "grid": self.grid,
            "pilot_size": self.pilot.parameters.lattice.size,
            "parameters": self.parameters.model_dump(mode="json"),
            "notes": self.notes,
        }


def forecast(
    settings: Settings,
    plans: Sequence[QuarkPlan],
    ranks: int,
    pilot: Pilot,
    timing: Timing,
    of_pilot: Timing,
) -> Forecast:
    """The `timing` is of these settings, and the other one of the pilot's."""
    request, parameters = settings.request, settings.parameters
    run, grid = request.run, choose_grid(request.lattice.size, ranks, None)
    scale, of_ranks = core_seconds(timing, request, ranks)
    doubts = [_TIMING, _machine(pilot, of_pilot), *of_ranks, *_doubts(request, pilot, timing)]

    warm_up = warm_up_cost(request, 1.0 if request.uses_heatbath else parameters.md.time, pilot)
    update, measuring = scale * timing.update, scale * timing.measuring
    saving = max(scale * timing.checkpoint, ranks * SITE_BYTES * request.volume / _SHARED_DISK)
    files = saving * _fields_written(request) + ranks * _RECORDING
    each = update + measuring + files

    def hours(worth: float) -> float:
        return (worth + run.trajectories) * each / 3600

    total = warm_up.worth.map(hours)
    parts = {"updates": update, "measurements": measuring, "files": files}
    parts = {name: run.trajectories * seconds / 3600 for name, seconds in parts.items()}
    length = round(warm_up.trajectories.value)
    disk = warm_up.trajectories.map(lambda n: sum(disk_parts(settings, plans, round(n)).values()))
    # A new checkpoint is written before an old one goes, and each further job may leave one.
    disk = Span(0.97 * disk.low, disk.value, 1.03 * disk.high + SITE_BYTES * request.volume)
    memory = bytes_per_rank(settings, plans, grid) + _IN_MEMORY * (length + run.trajectories)
    return Forecast(
        parameters=parameters.with_run(thermalization=length),
        pilot=pilot,
        grid=grid,
        warm_up=warm_up.trajectories,
        core_hours=Span.doubted(total.value, [*doubts, total.doubt]),
        core_hours_of={"warm_up": warm_up.worth.value * each / 3600} | parts,
        disk_bytes=disk,
        disk_bytes_of=disk_parts(settings, plans, length),
        bytes_per_rank=Span.doubted(memory, [_MEMORY]),
        seconds_each=each / ranks,
        slowest=pilot.slowest if _moves_alike(parameters, pilot.parameters) else None,
        notes=[doubt.why for doubt in doubts if doubt.why],
    )


def _machine(pilot: Pilot, timing: Timing) -> Doubt:
    """The pilot's own pace only widens the range, as its files do not tell its ranks."""
    # A small pilot's trajectories take milliseconds, so that one pause would spoil their mean.
    pairs = zip(pilot.seconds, pilot.timed, strict=True)
    ratio = statistics.median(seconds / timing.of_trajectory(number) for seconds, number in pairs)
    noise, stray = 1 + 2 * pilot.scatter, max(ratio, 1 / ratio) > 1.3
    why = (
        f"The pilot took {ratio:.2g} times as long as the same work here, with its own machine, "
        "ranks and load. The figures are for this machine."
    )
    return Doubt(max(noise, 1 / ratio), max(noise, ratio), why * stray)


def _doubts(request: Parameters, pilot: Pilot, timing: Timing) -> Iterator[Doubt]:
    """Whether the settings and the solves will be as they were timed."""
    if request.quarks and request.lattice.size != pilot.parameters.lattice.size:
        yield Doubt(1.15, 1.4)
        if request.volume > 2 * math.prod(timing.size):
            why = f"It was timed on {spell(timing.size)} sites. Solves may take longer on more."
            yield Doubt(1, 1.25, why)
    if is_tuned(request):
        yield Doubt(1.3, 1.3)
        if not (request.md.steps or request.run.settings_from or is_tuned(pilot.request)):
            yield Doubt(
                2.5, 1, "The pilot was not tuned, so the warm-up may find cheaper settings."
            )
    other = differences(physics(pilot.parameters), physics(request))
    if other := {key: text for key, text in other.items() if key != "lattice.size"}:
        factor = 1 if request.uses_heatbath else 1.3  # A sweep costs the same on any field.
        yield Doubt(factor, factor, f"The pilot has other physics: {'; '.join(other.values())}.")
    faults = [kind for kind in pilot.problems if kind in ("stuck", "unthermalized")]
    if faults and not request.uses_heatbath:
        yield Doubt(1.5, 2, f"The pilot is {faults[0]}, so its field and steps may mislead.")
    if request.uses_heatbath and not pilot.parameters.uses_heatbath:
        yield Doubt(1, 1, "The pilot uses HMC, so it gives only a field to time the heatbath on.")


def _fields_written(request: Parameters) -> float:
    """For each trajectory, in units of a checkpoint."""
    run, export = request.run, export_bytes(request) / (SITE_BYTES * request.volume)
    sizes = (run.checkpoint_every, 1), (run.export_every, export)
    return sum(size / every for every, size in sizes if every)


def _moves_alike(parameters: Parameters, pilot: Parameters) -> bool:
    """Whether a trajectory does as much to the same physics."""
    if parameters.uses_heatbath != pilot.uses_heatbath:
        return False
    keys = {*physics(parameters), *physics(pilot)} - {"lattice.size"}
    keys.add("update.overrelaxation" if pilot.uses_heatbath else "md.length")
    return keys.isdisjoint(changes(pilot, parameters))
