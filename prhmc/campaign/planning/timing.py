"""Timing the parts of a campaign on copies of a pilot's field. All is collective, but `timed_size`.

Copies have the pilot's roughness, but the lowest modes of a larger box. So the solvers need about
their true iterations there, and the caches are as full as they will be. Times count the processor,
so that other work on the machine disturbs them little.
"""

import itertools
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from prhmc.actions.plan import QuarkPlan
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge.checkpoint import write_checkpoint
from prhmc.measure.agenda import Agenda, requested
from prhmc.observables.measurement import Measurement
from prhmc.parameters import Parameters
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.tables import LatticeTable
from prhmc.performance.profile import Profile, halo_uses
from prhmc.tuning.settings import Settings
from prhmc.tuning.tuner import Tuner
from prhmc.update.chain import MarkovChain
from prhmc.update.observer import Observer

_MOST_SITES = 16**4  # of a rank. They are far beyond its caches, so more cost the same for each.
_MOST_COPIES = 16  # along an axis
_STEPS = 3
_ROUNDS, _IN_A_ROW = 5, 4
_SHORT_SECONDS, _LONG_SECONDS = 0.1, 10.0


@dataclass(frozen=True)
class Timing:
    """Seconds on the lattice that was timed."""

    size: tuple[int, ...]
    ranks: int
    update: float
    measurements: dict[int, float]  # of all that have this interval
    checkpoint: float
    profile: Profile  # of an update
    in_messages: float  # its share that was spent on them

    def of_trajectory(self, number: int) -> float:
        due = (seconds for every, seconds in self.measurements.items() if number % every == 0)
        return self.update + sum(due)

    @property
    def measuring(self) -> float:
        """For each trajectory, on average."""
        return sum(seconds / every for every, seconds in self.measurements.items())


def timed_size(pilot: Sequence[int], size: Sequence[int], ranks: int, here: int) -> tuple[int, ...]:
    """Whole copies of the pilot, that give each rank `here` about the sites of one of `ranks`."""
    wanted = here * min(math.prod(size) / ranks, _MOST_SITES)
    extents = (
        range(small, min(large + small, _MOST_COPIES * small), small)
        for small, large in zip(pilot, size, strict=True)
    )

    def misfit(choice: tuple[int, ...]) -> tuple[float, int]:
        return abs(math.log(math.prod(choice) / wanted)), sum(choice)

    return min(itertools.product(*extents), key=misfit)


class _StepTimer(Observer):
    def __init__(self) -> None:
        self.begun = dict[int, float]()

    def wants(self, step: int) -> bool:
        self.begun[step] = time.process_time()
        return False


class Rehearsal:
    """A chain with some settings on a given field, whose trajectories stop after a few steps."""

    def __init__(
        self,
        parameters: Parameters,
        plans: Sequence[QuarkPlan],
        links: GaugeField,
        scratch: Path | None = None,
        has_room: bool = True,
    ) -> None:
        """With a `scratch` folder it also writes checkpoints. `has_room` is as for a chain."""
        self._lattice, self._parameters = links.lattice, parameters
        here = parameters.model_copy(update={"lattice": LatticeTable(size=links.lattice.size)})
        self._chain = MarkovChain(Tuner(Settings(_shortened(here), {})), plans, links)
        self._times = defaultdict[int | str, list[float]](list)
        self._tasks: dict[int | str, Callable[[], float]] = {"update": self._update}

        request, groups = requested(here, has_room), defaultdict[int, list[Measurement]](list)
        for each in request.measurements:
            groups[each.every].append(each)
        fermions = self._chain.quarks.fermions if self._chain.quarks else None
        for every in filter(None, groups):
            agenda = Agenda(replace(request, measurements=groups[every]), fermions)
            self._tasks[every] = partial(self._measure, agenda, every)
        if scratch:
            self._tasks["checkpoint"] = partial(self._save, scratch / "timed.h5")

    def go_round(self) -> None:
        """Time each part, unless that has taken long. A short one repeats, to warm the caches."""
        for name, task in self._tasks.items():
            times = self._times[name]
            for _ in range(_IN_A_ROW if sum(times) < _LONG_SECONDS else 0):
                times.append(self._lattice.largest(task()))
                if times[-1] > _SHORT_SECONDS:
                    break

    def timing(self) -> Timing:
        # The first time also prepares tables.
        found = {name: statistics.median(t[1:] or t) for name, t in self._times.items()}
        return Timing(
            size=self._lattice.size,
            ranks=self._lattice.comm.size,
            update=found["update"],
            measurements={name: t for name, t in found.items() if isinstance(name, int)},
            checkpoint=found.get("checkpoint", 0.0),
            profile=self._profile,
            in_messages=self._in_messages,
        )

    def _update(self) -> float:
        """The seconds that it would have taken with all its steps."""
        chain, clock, timer = self._chain, self._lattice.clock, _StepTimer()
        chain.observers = [timer]
        clock.reset()
        seconds = _seconds(chain.step)
        activities = clock.activities()
        whole = sum(activities.values())
        traffic, halos = clock.traffic(), dict(halo_uses(clock, 1))
        self._profile = Profile(whole, 0.0, traffic["sums"], halos, traffic["sums_with_halos"])
        self._in_messages = sum(clock.messages().values()) / whole

        spared = 1 - self._parameters.accept.correction_rate
        seconds *= 1 - spared * activities.get("noisy correction", 0.0) / whole
        if lacking := self._parameters.steps - chain.parameters.steps:
            seconds += lacking * (timer.begun[_STEPS - 1] - timer.begun[0]) / (_STEPS - 1)
        return seconds

    def _measure(self, agenda: Agenda, every: int) -> float:
        return _seconds(partial(agenda.take, self._chain.links, Rng(0, every)))

    def _save(self, path: Path) -> float:
        """With the wait for the disk."""
        start = time.perf_counter()
        write_checkpoint(path, self._chain.links, 0, {})
        return time.perf_counter() - start


def time_in_turns(*rehearsals: Rehearsal) -> list[Timing]:
    """A machine whose speed changes then slows all alike."""
    for _, rehearsal in itertools.product(range(_ROUNDS), rehearsals):
        rehearsal.go_round()
    return [rehearsal.timing() for rehearsal in rehearsals]


def _shortened(parameters: Parameters) -> Parameters:
    """With few steps of the true size, a correction each time, and no measurement."""
    accept = parameters.accept.model_copy(update={"correction_rate": 1.0})
    short = parameters.model_copy(update={"accept": accept, "measure": MeasureTable.of()})
    if not (short.uses_heatbath or short.md.noisy_force) and short.steps > _STEPS:
        short = short.with_md(steps=_STEPS, length=short.md.time * _STEPS / short.steps)
    return short.with_run(thermalization=0)


def _seconds(task: Callable[[], object]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start
