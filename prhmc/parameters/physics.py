"""The keys that say which ensemble a chain samples, as opposed to how it does so."""

from prhmc.keytypes import show
from prhmc.parameters.keys import Keys, flat, traits
from prhmc.parameters.schema import Parameters


def physics(parameters: Parameters) -> Keys:
    return {key: value for key, value in flat(parameters).items() if traits(key).role == "physics"}


def inexact_keys(parameters: Parameters) -> Keys:
    """Those on which the ensemble depends too, if the chain has no acceptance step."""
    return {
        key: value
        for key, value in flat(parameters).items()
        if traits(key).role == "algorithm" and not traits(key).harmless
    }


def differences(one: Keys, other: Keys) -> dict[str, str]:
    """For each key whose values differ, words such as `gauge.beta is 5.2 and 5.3`."""
    return {
        key: f"{key} is {show(one.get(key))} and {show(other.get(key))}"
        for key in one | other
        if one.get(key) != other.get(key)
    }
