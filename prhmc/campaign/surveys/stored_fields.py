"""Which fields there are to measure, by their trajectories. Nothing here is collective."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from prhmc.errors import InputError
from prhmc.io.folders.history import read_history
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.io.folders.run import RunFolder

_LARGEST_NUMBER = 10**9


@dataclass(frozen=True)
class StoredFields:
    files: dict[int, list[Path]]  # Any of them will do.
    folder: Path | None = None  # of their run
    plaquettes: dict[int, float] = field(default_factory=dict)  # that tell the chain's from others

    def name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix() if self.folder else path.name

    def digest(self, path: Path) -> str:
        """Of the file's beginning, where no history tells whose field it is."""
        if self.folder:
            return ""
        with path.open("rb") as file:
            return hashlib.sha256(file.read(2**16)).hexdigest()[:16]


def fields_of_run(run: RunFolder, warn: Callable[[str], None]) -> StoredFields:
    newest, every = max(run.checkpoints(), default=math.inf), run.stored_fields()
    files = {number: paths for number, paths in every.items() if number <= newest}
    if later := sum(len(paths) for number, paths in every.items() if number > newest):
        warn(f"{later} export(s) follow the newest checkpoint, and must wait for another.")
    history = read_history(run.history) if files and run.history.exists() else {}
    pairs = zip(history.get("trajectory", ()), history.get("plaquette", ()), strict=False)
    return StoredFields(files, run.path, {int(n): float(p) for n, p in pairs if n in files})


def fields_in_files(
    paths: Sequence[Path], out: MeasuredFolder, warn: Callable[[str], None]
) -> StoredFields:
    """Each keeps the number that it has in `out`. A new one gets that in its name, or the next."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
    ((name, count),) = Counter(path.name for path in paths).most_common(1)
    if count > 1:
        raise InputError(
            f"{count} of the files are called {name}. Name each once, and give each stream a "
            "folder of its own with --out."
        )
    numbers = {out.read(number).file: number for number in out.trajectories()}
    new = [path.name for path in paths if path.name not in numbers]
    found = _numbers_in_names([*numbers, *new], numbers)
    if not found:
        first = max(numbers.values(), default=0) + 1
        found = numbers | {name: number for number, name in enumerate(new, first)}
        if new:
            warn(
                "The files' names do not number them, so they count in the order given. The "
                "errors hold only if that is the order in which they were made."
            )
    return StoredFields({found[path.name]: [path] for path in paths})


def _numbers_in_names(names: Sequence[str], known: Mapping[str, int]) -> dict[str, int] | None:
    """The last number that differs in all of them, as in l48.100 or cfg_100_b5.lime."""
    groups = [re.findall("[0-9]+", re.sub(r"\.(h5|hdf5)$", "", name))[::-1] for name in names]
    if len(names) == 1 and not names[0][-1].isdecimal():  # It has none to differ from.
        groups[0].sort(key=len, reverse=True)
    for digits in zip(*groups, strict=False):
        numbers = dict(zip(names, map(int, digits), strict=True))
        distinct = len(set(numbers.values())) == len(names)
        if (
            distinct
            and known.items() <= numbers.items()
            and max(numbers.values()) < _LARGEST_NUMBER
        ):
            return numbers
    return None
