"""All kinds of measurement, in the order in which they are taken and shown."""

from importlib import import_module

from prhmc.observables.measurement import Measurement

_NAMES = (
    "plaquette",
    "polyakov",
    "flow",
    "condensate",
    "pion",
    "density",
    "eigenvalues",
    "wilson_loops",
)

# The kind wilson_loops is the class WilsonLoops in wilson_loops.py.
KINDS: dict[str, type[Measurement]] = {
    name: getattr(import_module(f"prhmc.observables.{name}"), name.title().replace("_", ""))
    for name in _NAMES
}
