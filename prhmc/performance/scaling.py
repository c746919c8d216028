"""Strong and weak scaling of whole trajectories, measured and then projected by the model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from prhmc.errors import InputError
from prhmc.performance.model import Model, Network
from prhmc.performance.profile import Profile

Size = tuple[int, ...]
Result = Mapping[str, Any]  # of `prhmc bench --profile --json`
Bench = Callable[[Size, int], Result]

MOST_RANKS = 4096


@dataclass(frozen=True)
class ScalingPoint:
    study: str  # strong or weak
    source: str  # measured, oversubscribed or model
    ranks: int
    size: Size
    seconds: float  # of a trajectory
    efficiency: float | None  # against the study's first point


def grown(size: Sequence[int], ranks: int) -> Size:
    """A lattice that gives each rank as many sites as `size` has. The shortest extent grows."""
    extents, factor = list(size), 2
    while ranks > 1:
        if ranks % factor:
            factor += 1
            continue
        extents[min(range(4), key=lambda mu: (extents[mu], -mu))] *= factor
        ranks //= factor
    return tuple(extents)


def measured_points(study: str, results: Sequence[Result]) -> Iterator[ScalingPoint]:
    reference = None
    for result in results:
        size, ranks, whole = tuple(result["size"]), result["ranks"], result["trajectory"]
        if result["oversubscribed"]:
            yield ScalingPoint(study, "oversubscribed", ranks, size, whole["seconds"], None)
            continue
        # A larger lattice may need more iterations, which is no fault of the ranks.
        cost = whole["seconds"] * ranks / (math.prod(size) * whole["traffic"]["exchanges"])
        reference = reference or cost
        yield ScalingPoint(study, "measured", ranks, size, whole["seconds"], reference / cost)


def measured_network(results: Sequence[Result]) -> Network | None:
    """That of the largest job which ran on several nodes."""
    spread = [r for r in results if r["ranks"] > r["ranks_per_node"] and not r["oversubscribed"]]
    return Network(**max(spread, key=lambda r: r["ranks"])["network"]) if spread else None


def fit_model(
    alone: Sequence[Result], weak: Sequence[Result], network: Network, ranks_per_node: int
) -> Model:
    """The crowding comes from the fullest single node among the points of weak scaling."""
    profiles = {math.prod(r["size"]): Profile.from_bench(r["trajectory"]) for r in alone}
    model = Model(profiles, max(r["copying"] for r in alone), network, ranks_per_node)
    one_node = [r for r in weak if 1 < r["ranks"] == r["ranks_per_node"] <= ranks_per_node]
    if not (one_node := [r for r in one_node if not r["oversubscribed"]]):
        return model
    fullest = max(one_node, key=lambda r: r["ranks"])
    job = Profile.from_bench(fullest["trajectory"])
    work, halos, sums = model.predict(job, fullest["size"], fullest["ranks"])
    return replace(model, crowding=max(1.0, (job.seconds - halos - sums) / work))


def projected_points(
    study: str, size_for: Callable[[int], Size], model: Model
) -> Iterator[ScalingPoint]:
    job = model.alone[max(model.alone)]
    reference = sum(model.predict(job, size_for(1), 1)) / math.prod(size_for(1))
    for ranks in (2**n for n in range(MOST_RANKS.bit_length())):
        size = size_for(ranks)
        with suppress(InputError):  # The lattice cannot be cut so often.
            seconds = sum(model.predict(job, size, ranks))
            efficiency = reference * math.prod(size) / (seconds * ranks)
            yield ScalingPoint(study, "model", ranks, size, seconds, efficiency)
