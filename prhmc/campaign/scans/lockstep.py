"""Running the chains of a ladder in step. Everything is collective in their team.

A round is a swap, a trajectory of each chain, and then their rows and checkpoints. So a checkpoint
holds the field of its row, and the next swap follows from the checkpoints of one trajectory.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from prhmc.campaign.report import Report
from prhmc.campaign.runs.loop import Runner
from prhmc.campaign.runs.opening import open_recorder
from prhmc.campaign.scans.rewinding import rewind_to_common_checkpoint
from prhmc.campaign.scans.teams import Team, Value
from prhmc.campaign.scans.variation import Task
from prhmc.campaign.stopping import Lookout, Stopped
from prhmc.domain.lattice import Lattice
from prhmc.errors import InputError, RunError
from prhmc.io.folders.ladder import DELTA_S, SWAPPED, WALKER
from prhmc.io.folders.scan import ScanFolder
from prhmc.update.exchange import Exchange, Offer
from prhmc.update.protocol import Row


def run_ladder(
    tasks: Sequence[Task],
    scan: ScanFolder,
    team: Team,
    grid: Sequence[int] | None,
    lookout: Lookout,
    report: Report,
    has_room: bool,
) -> None:
    """Run until all its chains are complete, or one is asked to stop.

    The first chain speaks through the `report`, and the others only warn. None gives a verdict.
    """
    folders = [scan.run_folder(task.member) for task in tasks]
    rewind_to_common_checkpoint(folders, team.comm, report.warn)
    runners: dict[int, Runner] = {}
    with ExitStack() as stack:
        lattice = stack.enter_context(Lattice(tasks[0].point.lattice.size, team.group, grid))

        def open_own() -> None:
            for rung, (task, folder) in enumerate(zip(tasks, folders, strict=True)):
                if team.holder(rung, len(tasks)) == team.comm.rank:
                    quiet = Report(team.group.rank == 0, False, True, task.member.folder)
                    voice = quiet if rung else report
                    opening = open_recorder(
                        task.parameters, folder, team.group, grid, voice.warn, lattice, has_room
                    )
                    recorder, changes = stack.enter_context(opening)
                    recorder.allow_more()
                    runners[rung] = Runner(recorder, changes, lookout, voice)
                    # Swaps mislead that test of one chain. The scan's verdict tests their mean.
                    runners[rung].unspoken.add("unthermalized")

        team.together(open_own)
        lockstep = _Lockstep(tasks, runners, team)
        try:
            lockstep.advance()
        except RunError as error:
            for runner in runners.values():
                runner.recorder.close_after(error)
            raise
        lockstep.each(lambda rung: runners[rung].close())


class _Place(NamedTuple):
    """Where a rung stands between two rounds."""

    done: int
    goal: int
    thermalizing: bool  # in its next trajectory
    cheap: bool  # whether its field is still that of a cheap start, which a swap would spoil
    walker: int

    def may_swap_with(self, other: "_Place") -> bool:
        """A field that is still thermalising must not get into a chain that is averaged."""
        return self.thermalizing == other.thermalizing and not (self.cheap or other.cheap)


class _Lockstep:
    def __init__(self, tasks: Sequence[Task], runners: dict[int, Runner], team: Team) -> None:
        """`runners` are those of this rank's group, by their rungs."""
        self.tasks, self.runners, self.team = tasks, runners, team
        self.exchange = Exchange([task.parameters for task in tasks])

    def advance(self) -> None:
        """All go as far as the one with the longest thermalisation must."""
        stopped, places = None, self.each(self._place)
        if len({place.done for place in places.values()}) > 1:
            raise RunError("A checkpoint was damaged while this job started. Repeat the command.")
        try:
            with ExitStack() as stack:
                for runner in self.runners.values():
                    stack.enter_context(runner.progress())
                while places[0].done < max(place.goal for place in places.values()):
                    places = self._round(places)
        except Stopped as reason:
            stopped = reason
        self.each(lambda rung: self.runners[rung].save(stopped))

    def _round(self, places: dict[int, _Place]) -> dict[int, _Place]:
        rows: dict[int, Row] = {}

        def step(rung: int) -> None:
            rows[rung] = self.runners[rung].step() | swaps[rung]

        def enter(rung: int) -> _Place:
            self.runners[rung].enter(rows[rung])
            return self._place(rung)

        with self._all_or_none():
            swaps = self._swap(places)
            self.each(step)
        return self.each(enter)

    def _swap(self, places: dict[int, _Place]) -> dict[int, Row]:
        """Returns what each rung's next row says of it."""
        number, offers = places[0].done + 1, dict[int, Offer]()

        def offer(rung: int) -> float | None:
            partner, runner = self.exchange.partner(rung, number), self.runners[rung]
            if partner is None or not places[rung].may_swap_with(places[partner]):
                return None
            if (action := runner.recorder.row.get("gauge_action")) is None:  # It has no row yet.
                return None
            with runner.chain.links.lattice.clock("exchange"):
                offers[rung] = self.exchange.offer(rung, number, runner.chain.links, action)
            runner.chain.links = offers[rung].links
            return offers[rung].rise

        rises = {rung: rise for rung, rise in self.each(offer).items() if rise is not None}
        rows: dict[int, Row] = {
            rung: {WALKER: place.walker, DELTA_S: None, SWAPPED: None}
            for rung, place in places.items()
        }
        for rung, swap in self.exchange.decide(number, rises).items():
            rows[rung] |= {DELTA_S: swap.delta_s, SWAPPED: int(swap.accepted)}
            for own, other in ((rung, rung + 1), (rung + 1, rung)) if swap.accepted else ():
                rows[own][WALKER] = places[other].walker
                if own in offers:
                    holder = self.team.holder(other, len(places))
                    self.runners[own].chain.links = (
                        offers[other].links
                        if other in offers
                        else self.team.trade(offers[own].links, holder)
                    )
        return rows

    def _place(self, rung: int) -> _Place:
        chain, row = self.runners[rung].chain, self.runners[rung].recorder.row
        done, run, walker = chain.trajectory, chain.parameters.run, row.get(WALKER)
        walker = rung if walker is None else int(walker)
        return _Place(done, run.last_trajectory, done < run.warm_up, chain.tuner.is_cheap, walker)

    @contextmanager
    def _all_or_none(self) -> Iterator[None]:
        """If one chain gives up its trajectory, all go back to where they were before the swap."""
        chains = [runner.chain for runner in self.runners.values()]
        before = [(c.links, c.trajectory, c.tuner.settings, c.plans) for c in chains]
        try:
            yield
        except (Stopped, RunError):
            for chain, (links, trajectory, settings, plans) in zip(chains, before, strict=True):
                chain.links, chain.trajectory, chain.tuner.settings = links, trajectory, settings
                chain.adopt(settings.parameters, plans)
            raise

    def each(self, work: Callable[[int], Value]) -> dict[int, Value]:
        """Do it for all rungs, each in its group. An error names its chain."""

        def named(rung: int) -> Value:
            try:
                return work(rung)
            except (InputError, RunError) as error:
                raise type(error)(f"In {self.tasks[rung].member.folder}: {error}") from None

        return self.team.together(lambda: {rung: named(rung) for rung in self.runners})
