"""The chains that a run file and some lists of values stand for. Nothing here is collective.

A chain's folder and seed follow from its own values, and from nothing else in the scan.
"""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from prhmc.errors import InputError
from prhmc.io.folders.scan import Member
from prhmc.io.runfile import full_name, read_run_file
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Keys, flat

_MOST_CHAINS = 10_000


class Task(NamedTuple):
    member: Member
    point: Parameters  # with the seed of the run file

    @property
    def parameters(self) -> Parameters:
        """A chain that gives no results measures nothing, and keeps only what a restart needs."""
        own = self.point.with_run(seed=self.member.seed)
        if self.member.gives_results:
            return own
        keys = {"keep_checkpoints": 2, "keep_every": 0, "export_every": 0}
        return own.without_measurements().with_run(trajectories=self.member.trajectories, **keys)


def list_tasks(
    run_file: Path,
    settings: Sequence[tuple[str, str]],
    variations: Sequence[tuple[str, Sequence[str]]],
    streams: int,
) -> list[Task]:
    """One for each stream of each combination of the values."""
    if not streams:
        raise InputError("--streams must be at least 1.")
    keys = [full_name(key) for key, _ in variations]
    taken = [*keys, *{full_name(key) for key, _ in settings}]
    for key in (key for key in keys if taken.count(key) > 1):
        raise InputError(
            f"{key} is varied, and is given once more. Put all its values in one --vary."
        )
    choices = [[(key, text) for text in texts] for key, texts in variations]
    if (count := streams * math.prod(map(len, choices))) > _MOST_CHAINS:
        raise InputError(f"That would be {count} chains, and the limit is {_MOST_CHAINS}.")
    tasks: dict[str, Task] = {}
    for choice in itertools.product(*choices):
        point = read_run_file(run_file, [*settings, *choice])
        for stream in range(streams):
            task = task_of(point, keys, stream)
            if (name := task.member.folder) in tasks:
                raise InputError(f"--vary names a value twice, which gives {name} twice.")
            tasks[name] = task
    return list(tasks.values())


def task_of(point: Parameters, keys: Collection[str], stream: int) -> Task:
    """One chain of a scan that varies these keys."""
    values = {key: value for key, value in flat(point).items() if key in keys}
    member = Member(
        folder=_name(values | {"stream": stream}),
        values=values,
        stream=stream,
        seed=_seed(point, values, stream),
        trajectories=point.run.trajectories,
    )
    return Task(member, point)


def _seed(point: Parameters, values: Keys, stream: int) -> int:
    """Scans that are analysed together may differ in a size or a β that they do not vary."""
    return task_seed([point.run.seed, point.lattice.size, point.gauge.beta, values, stream])


def task_seed(traits: Any) -> int:
    return int(digest(traits)[:13], 16)  # 52 bits, which any reader of JSON keeps exactly


def _name(values: Keys) -> str:
    """Such as `beta=5.2_mass=0.05_stream=0`. A key needs its table only if it is ambiguous."""
    endings = [key.rpartition(".")[2] for key in values]
    return "_".join(
        f"{ending if endings.count(ending) == 1 else re.sub(r'[][]', '', key)}={_word(value)}"
        for ending, (key, value) in zip(endings, values.items(), strict=True)
    )


def _word(value: Any) -> str:
    if isinstance(value, list):
        return "x".join(map(_word, value)) or "none"
    text = str(value)
    if re.fullmatch(r"[a-zA-Z0-9.+-]{1,30}", text):
        return text
    # The path of a gauge file.
    return f"{re.sub(r'[^a-zA-Z0-9.+-]', '-', Path(text).stem)[:20]}-{digest(text)[:8]}"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
