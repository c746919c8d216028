"""locate.json: the rounds of a scan that searches for β_c. Nothing here is collective.

A round is stored before it runs. So a later job repeats no decision, and only carries it out.
"""

from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from prhmc.io.durable import write_whole
from prhmc.io.folders.job import JobFolder
from prhmc.io.folders.jsonfile import reading_json

_FORMAT_VERSION = 1


class Leg(BaseModel):
    """What one chain does in a round."""

    beta: float
    stream: int
    trajectories: int  # its goal
    # Of a new chain: "hot", "cold", or the β and the stream of the chain whose last field it takes.
    start: Literal["hot", "cold"] | tuple[float, int] | None = None


class Round(BaseModel):
    purpose: str
    legs: list[Leg]
    kept: list[float] = []  # the β of the points that count. All others are set aside.


class Ending(BaseModel):
    outcome: Literal["located", "no-peak", "limit", "problem"]
    message: str
    transition: dict[str, Any] | None = None  # as `analyze` gives it


class Search(BaseModel):
    """For one β_c."""

    values: dict[str, Any]  # of the other keys that the scan varies
    range: tuple[float, float]
    error: float
    most_trajectories: int
    streams: int = 2  # of each point within the range
    near: tuple[float, float] | None = None  # where a smaller volume suggests to begin
    rounds: list[Round] = []
    ending: Ending | None = None

    @property
    def lengths(self) -> dict[tuple[float, int], int]:
        """The goal of each chain, by its β and stream."""
        legs = (leg for each in self.rounds for leg in each.legs)
        return {(leg.beta, leg.stream): leg.trajectories for leg in legs}

    @property
    def kept(self) -> list[float]:
        return self.rounds[-1].kept if self.rounds else []

    def has_dropped(self, beta: float) -> bool:
        """Whether it has ever kept this point, and then set it aside."""
        return any(beta in old.kept and beta not in new.kept for old, new in pairwise(self.rounds))

    def to_dict(self) -> dict[str, Any]:
        """For `status`."""
        return self.model_dump(mode="json", include={"values", "range", "error"}) | {
            "rounds": len(self.rounds),
            "trajectories": sum(self.lengths.values()),
            "kept": self.kept,
            "outcome": self.ending and self.ending.outcome,
            "transition": self.ending and self.ending.transition,
            "message": self.describe(),
        }

    def describe_goal(self) -> str:
        return (
            f"Looking for beta_c from {self.range[0]} to {self.range[1]}, to an error of "
            f"{self.error}, with at most {self.most_trajectories} trajectories."
        )

    def describe(self) -> str:
        name = ", ".join(f"{key} = {value}" for key, value in self.values.items())
        if self.ending:
            news = self.ending.message
        elif self.rounds:
            news = f"Round {len(self.rounds)} of the search {self.rounds[-1].purpose}."
        else:
            news = "The search has not begun."
        return f"For {name}: {news}" if name else news


class SearchRecord(BaseModel):
    format_version: int = _FORMAT_VERSION
    searches: list[Search] = []
    named: list[int] = []  # the places of those that the last command asked for
    aside: list[str] = []  # the folders of the chains that no analysis uses

    @property
    def endings(self) -> list[Ending | None]:
        return [self.searches[place].ending for place in self.named]


class SearchFolder(JobFolder):
    """It is the scan's folder too."""

    @property
    def _record(self) -> Path:
        return self.path / "locate.json"

    @property
    def lock(self) -> Path:
        """The scan's own is free between two rounds."""
        return self.path / ".locate-lock"

    def exists(self) -> bool:
        return self._record.is_file()

    def record(self) -> SearchRecord:
        """An empty one for a plain scan."""
        if not self.exists():
            return SearchRecord()
        remedy = (
            "Restore it, or remove it: the folder is then a plain scan, which `prhmc scan --vary` "
            "continues."
        )
        with reading_json(self._record, _FORMAT_VERSION, remedy) as content:
            record = SearchRecord.model_validate(content)
            _ = record.endings  # It fails if a search that is named is missing.
            return record

    def store(self, record: SearchRecord) -> None:
        write_whole(self._record, record.model_dump_json(indent=1).encode() + b"\n")

    def forget(self) -> None:
        self._record.unlink(missing_ok=True)


def set_aside(scan: Path) -> set[str]:
    """The folders of the chains that only showed a search where to look."""
    return set(SearchFolder(scan).record().aside)
