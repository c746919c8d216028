"""What the folders of runs, of scans and of measurements have in common."""

from dataclasses import dataclass
from pathlib import Path

from prhmc.errors import InputError


@dataclass(frozen=True)
class JobFolder:
    """One job at a time works here."""

    path: Path

    @property
    def lock(self) -> Path:
        return self.path / ".lock"

    @property
    def stop_file(self) -> Path:
        return self.path / "STOP"

    @property
    def failure(self) -> Path:
        return self.path / "failure.json"

    def create(self, inside: str = "") -> None:
        try:
            (self.path / inside).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot make the folder: {error.strerror}.") from None
