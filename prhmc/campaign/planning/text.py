"""A forecast in words."""

from collections.abc import Callable, Mapping

from prhmc.campaign.pace import spell_seconds
from prhmc.campaign.planning.forecast import Forecast
from prhmc.campaign.planning.spans import Span
from prhmc.domain.grid import spell


def describe(plan: Forecast) -> str:
    parameters, run = plan.parameters, plan.parameters.run
    warm_up = f"{run.warm_up}"
    if plan.warm_up.low < plan.warm_up.high:
        warm_up = f"about {_ranged(plan.warm_up, str)}"
    update = "one heatbath sweep with overrelaxation"
    if not parameters.uses_heatbath:
        update = f"{parameters.steps} {parameters.md.integrator} steps"
    wall = plan.core_hours.map(lambda hours: 3600 * hours / plan.ranks)
    lines = [
        f"{parameters.describe()}; {plan.ranks} rank(s) on a {spell(plan.grid)} grid",
        f"{run.trajectories} trajectories, after {warm_up} of thermalization.",
        f"Each has {update}, and takes {_figure(plan.seconds_each)} s.",
        f"  Core-hours     {_ranged(plan.core_hours, _figure)}{_shares(plan.core_hours_of)}",
        f"  Wall time      {_ranged(wall, spell_seconds)}",
        f"  Disk           {_ranged(plan.disk_bytes, _bytes)}{_shares(plan.disk_bytes_of)}",
        f"  Memory a rank  {_ranged(plan.bytes_per_rank, _bytes)}",
        _sample(plan),
        *plan.notes,
    ]
    return "\n".join(lines)


def _sample(plan: Forecast) -> str:
    if not (plan.slowest and plan.core_hours_per_sample):
        return "For the cost of an independent sample, use a longer pilot with this very physics."
    name, tau = plan.slowest
    count = plan.parameters.run.trajectories / (2 * tau)
    return (
        f"An independent sample costs {_figure(plan.core_hours_per_sample)} core-hours, and the "
        f"run gives {count:.0f}, if {name} keeps the pilot's tau_int = {tau:.1f}. Near a "
        "transition that grows with the volume, and the topological charge can be far slower."
    )


def _ranged(span: Span, show: Callable[[float], str]) -> str:
    return f"{show(span.value)} ({show(span.low)} to {show(span.high)})"


def _shares(parts: Mapping[str, float]) -> str:
    total = sum(parts.values())
    named = [f"{name.replace('_', '-')} {n / total:.0%}" for name, n in parts.items() if n]
    return f": {', '.join(named)}" if named else ""


def _figure(number: float) -> str:
    """Two digits are all that is known."""
    return f"{float(f'{number:.2g}'):,.12g}"


def _bytes(count: float) -> str:
    units = {"TB": 1e12, "GB": 1e9, "MB": 1e6}
    unit = next((unit for unit, size in units.items() if count >= size), "MB")
    return f"{_figure(count / units[unit])} {unit}"
