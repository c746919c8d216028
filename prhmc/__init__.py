"""Exact Rational Hybrid Monte Carlo for staggered lattice QCD.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from prhmc._version import __version__
from prhmc.errors import InputError, RunError

if TYPE_CHECKING:
    from prhmc.api import Chain, read_gauge, write_gauge

__all__ = ["Chain", "InputError", "RunError", "__version__", "read_gauge", "write_gauge"]


def __getattr__(name: str) -> Any:
    # These start MPI, which merely importing prhmc should not.
    if name in __all__:
        from prhmc import api

        return getattr(api, name)
    raise AttributeError(f"module 'prhmc' has no attribute {name!r}")
