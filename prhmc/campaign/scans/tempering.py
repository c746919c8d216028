"""Tying the chains of a scan into ladders. Nothing here is collective.

A ladder has the values of β in rising order, and then replicas of the last with a defect of falling
coupling. Chains that differ in any other key, or in their stream, are on different ladders.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from prhmc.analysis.scans.ensembles import BETA
from prhmc.campaign.scans.variation import Task, digest, task_of, task_seed
from prhmc.errors import InputError
from prhmc.io.folders.ladder import Rung
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters


@dataclass(frozen=True)
class Tempering:
    """What a scan's command asks for."""

    in_beta: bool = False
    fill_betas: bool = False  # whether its two values of β are the ends of a ladder to be chosen
    couplings: Sequence[float] = ()  # of the defect, below 1
    fill_couplings: bool = False  # whether those between 1 and its only one are to be chosen
    defect_size: Sequence[int] | None = None


class Values(NamedTuple):
    """Those of a ladder's rungs."""

    betas: Sequence[float]
    couplings: Sequence[float]


def families(tasks: Sequence[Task], tempering: Tempering) -> list[list[Task]]:
    """The chains that go on one ladder each, with β rising."""
    found: dict[str, list[Task]] = {}
    for task in tasks:
        _require_exchangeable(task.point)
        found.setdefault(f"{task.member.stream} {other_values(task, tempering)}", []).append(task)
    if tempering.in_beta and len(found) == len(tasks):
        raise InputError(
            "--temper needs several values of beta. Give them as --vary gauge.beta=5.6,5.7,5.8, or "
            "let the scan choose them with --vary gauge.beta=5.6:5.8."
        )
    return [sorted(family, key=lambda task: task.point.gauge.beta) for family in found.values()]


def other_values(task: Task, tempering: Tempering) -> str:
    """Those that all chains of its ladder share."""
    values = task.member.values
    return json.dumps({k: v for k, v in values.items() if k != BETA or not tempering.in_beta})


def _require_exchangeable(point: Parameters) -> None:
    if point.accept.method == "none" and not point.uses_heatbath:
        raise InputError(
            'Chains with accept.method = "none" cannot exchange fields: their weight depends on '
            "the step size, so the probability of a swap is unknown. Choose an exact method."
        )
    if point.gauge.has_defect:
        raise InputError(
            "A ladder sets gauge.defect_coupling itself. Remove that key, and give its values as "
            "--defect 0.7,0.4,0."
        )


def ladder(
    base: Task,
    values: Values,
    tempering: Tempering,
    pilot: int = 0,
    chosen_by: str | None = None,
) -> list[Task]:
    """The chains that are like `base` but for these values. A `pilot` has so many trajectories."""
    keys, stream = base.member.values, base.member.stream
    tasks = [task_of(_with_gauge(base.point, beta=beta), keys, stream) for beta in values.betas]
    last, size = tasks[-1], tempering.defect_size or base.point.gauge.defect_size
    for coupling in sorted(values.couplings, reverse=True):
        point = _with_gauge(last.point, defect_coupling=coupling, defect_size=size)
        name = f"{last.member.folder}_defect={coupling}"
        tasks.append(_renamed(Task(last.member, point), name, [coupling, list(size)]))
    if pilot:
        tasks = [_renamed(task, f"pilot_{task.member.folder}", "pilot") for task in tasks]
    name = digest([task.member.seed for task in tasks])[:12]

    def placed(number: int, task: Task) -> Task:
        rung = Rung(
            ladder=name,
            number=number,
            count=len(tasks),
            beta=task.point.gauge.beta,
            defect_coupling=task.point.gauge.defect_coupling,
            betas=digest(list(values.betas))[:12] if len(values.betas) > 1 else None,
            pilot=bool(pilot),
            chosen_by=chosen_by,
        )
        update = {"rung": rung, "trajectories": pilot or task.member.trajectories}
        return Task(task.member.model_copy(update=update), task.point)

    return [placed(number, task) for number, task in enumerate(tasks)]


def _with_gauge(point: Parameters, **values: object) -> Parameters:
    tables = point.model_dump(exclude_unset=True)
    return validate(tables | {"gauge": tables["gauge"] | values})


def _renamed(task: Task, folder: str, difference: object) -> Task:
    update = {"folder": folder, "seed": task_seed([task.member.seed, difference])}
    return Task(task.member.model_copy(update=update), task.point)
