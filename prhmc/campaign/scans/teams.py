"""The ranks that run one ladder. They form groups, and each group holds some of its rungs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self, TypeVar

from mpi4py import MPI

from prhmc.campaign.stopping import Stopped
from prhmc.domain import storage
from prhmc.domain.ranks import on_all
from prhmc.fields.gauge import GaugeField

Value = TypeVar("Value")


@dataclass(frozen=True)
class Team:
    """A plain chain's team is one group."""

    comm: MPI.Intracomm
    group: MPI.Intracomm  # consecutive ranks of the team, and equally many in each group

    @classmethod
    @contextmanager
    def split(cls, comm: MPI.Intracomm, groups: int, ranks: int) -> Iterator[Self]:
        """This rank's team, if each has so many groups of so many ranks. Collective."""
        team, group = (comm.Split(comm.rank // size) for size in (groups * ranks, ranks))
        assert isinstance(team, MPI.Intracomm)
        assert isinstance(group, MPI.Intracomm)
        yield cls(team, group)
        group.Free()
        team.Free()

    def holder(self, rung: int, count: int) -> int:
        """The rank with this rank's box of that rung, of so many. Neighbours stay together."""
        groups = self.comm.size // self.group.size
        return rung * groups // count * self.group.size + self.group.rank

    def together(self, task: Callable[[], Mapping[int, Value] | None]) -> dict[int, Value]:
        """Join what the groups find for their rungs. If one fails or stops, all do. Collective."""

        def attempt() -> Mapping[int, Value] | Stopped:
            try:
                return task() or {}
            except Stopped as stopped:
                return stopped

        own, joined = on_all(self.comm, attempt), dict[int, Value]()
        for outcome in self.comm.allgather({} if self.group.rank else own):
            if isinstance(outcome, Stopped):
                raise outcome
            joined |= outcome
        return joined

    def trade(self, links: GaugeField, holder: int) -> GaugeField:
        """Give a field to another group, for the one that it gives. Collective in both."""
        data = storage.empty(*links.data.shape[:-1])
        self.comm.Sendrecv(links.data, holder, recvbuf=data, source=holder)
        return GaugeField(links.lattice, data)
