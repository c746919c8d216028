"""The keys that say which ensemble a chain samples, as opposed to how it does so."""

import re

from prhmc.keytypes import show
from prhmc.parameters.keys import Keys, flat
from prhmc.parameters.schema import Parameters

_TABLES = re.compile(r"lattice\.|gauge\.|fermions\.|quarks\[")
# A new key of these tables counts as physics until it is listed here, which is the safe side.
_ALGORITHM = re.compile(
    r"quarks.*\.(pseudofermions|force|approximation|degree|spectrum|preconditioning|levels)"
)


def physics(parameters: Parameters) -> Keys:
    return {
        key: value
        for key, value in flat(parameters).items()
        if _TABLES.match(key) and not _ALGORITHM.fullmatch(key)
    }


def differences(one: Keys, other: Keys) -> dict[str, str]:
    """For each key whose values differ, words such as `gauge.beta is 5.2 and 5.3`."""
    return {
        key: f"{key} is {show(one.get(key))} and {show(other.get(key))}"
        for key in one | other
        if one.get(key) != other.get(key)
    }
