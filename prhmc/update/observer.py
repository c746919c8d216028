"""Following a trajectory from outside, without changing it."""

from collections.abc import Sequence
from dataclasses import dataclass

from prhmc.update.hamiltonian import State


class Observer:
    """This one ignores everything. Any method may raise on all ranks, to give the trajectory up."""

    def look(self) -> None:
        """Called before each costly operation, such as the forces of the coarsest scale."""

    def wants(self, step: int) -> bool:
        """Whether to `see` the state after so many steps of the coarsest scale.

        It is asked only when about that much of the work is done, so it may also time the steps.
        """
        return False

    def see(self, step: int, state: State) -> None:
        """The state is valid only during the call."""

    def ended(self, first: float, last: float) -> None:
        """H at the two ends."""

    def blew_up(self) -> None:
        """The trajectory is thrown away, and will be tried again at half the length."""


@dataclass(frozen=True)
class Observers(Observer):
    each: Sequence[Observer] = ()

    def look(self) -> None:
        for observer in self.each:
            observer.look()

    def wants(self, step: int) -> bool:
        return any(observer.wants(step) for observer in self.each)

    def see(self, step: int, state: State) -> None:
        for observer in self.each:
            if observer.wants(step):
                observer.see(step, state)

    def ended(self, first: float, last: float) -> None:
        for observer in self.each:
            observer.ended(first, last)

    def blew_up(self) -> None:
        for observer in self.each:
            observer.blew_up()


NOBODY = Observer()
