"""From the options of `prhmc measure` to measurements. Nothing here is collective."""

import argparse
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import ValidationError

from prhmc.errors import InputError
from prhmc.keytypes import Table, show
from prhmc.observables.measurement import Measurement
from prhmc.observables.registry import KINDS

Options = Mapping[str, Any]  # those that were given, by their flags
Built = TypeVar("Built", bound=Table)

SOURCES = "--sources"  # All kinds with noise share it.
_SHARED = SOURCES, "--modes"


def add_measurement_options(parser: argparse.ArgumentParser) -> None:
    for kind in KINDS.values():
        for flag, key in kind.options.items():
            if key is None:
                purpose = f"also measure: {kind.__doc__}".replace("%", "%%")
                parser.add_argument(flag, action="store_true", default=None, help=purpose)
            elif flag not in _SHARED:
                field = kind.model_fields[key]
                how: dict[str, Any] = {
                    "type": number,
                    "metavar": key.upper(),
                    "help": str(field.description).replace("%", "%%"),
                }
                if get_origin(field.annotation) is Literal:
                    how |= {
                        "type": str.lower,
                        "choices": get_args(field.annotation),
                        "metavar": None,
                    }
                default = kind.option_defaults.get(key, field.default)
                if flag != _switch(kind) and default is not None:
                    how["help"] += f" (default: {default})"
                parser.add_argument(flag, **how)


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    values = vars(arguments).items()
    return {f"--{name.replace('_', '-')}": value for name, value in values if value is not None}


def refuse(options: Options, flags: Iterable[str], reason: str) -> None:
    for flag in flags:
        if flag in options:
            raise InputError(f"{flag} {reason}.")


def needs(options: Options, flags: Iterable[str], needed: str) -> None:
    if needed not in options:
        refuse(options, flags, f"needs {needed} too")


def quark_flags() -> list[str]:
    """Those of the measurements that need a quark."""
    return [flag for kind in KINDS.values() if kind.needs_quarks for flag in kind.options]


def measurements(options: Options, sources: int) -> Iterator[Measurement]:
    """Those that the options ask for, with so many noise vectors unless they say otherwise."""
    for kind in KINDS.values():
        if switch := _switch(kind):
            needs(options, (flag for flag in kind.options if flag not in _SHARED), switch)
        if kind.unasked or switch in options:
            flags = {key: flag for flag, key in kind.options.items() if key}
            known = {SOURCES: sources, **options}
            keys = {key: known[flag] for key, flag in flags.items() if flag in known}
            yield build(kind, {"every": 1, **kind.option_defaults, **keys}, flags)


def build(table: type[Built], keys: Mapping[str, Any], flags: Mapping[str, str]) -> Built:
    """A table of a run file, with its limits. An error names the flag in place of the key."""
    try:
        return table(**keys)
    except ValidationError as error:
        detail = error.errors()[0]
    reason = re.sub("^Input should", "must", detail["msg"].removeprefix("Value error, "))
    if detail["loc"]:
        reason = (
            f"{detail['loc'][0]} = {show(detail['input'])} {reason.split(', unable to parse')[0]}"
        )
    spelled = re.sub(r"([\w.]+)( =| needs)", lambda hit: flags.get(hit[1], hit[1]) + hit[2], reason)
    raise InputError(f"{spelled.replace(' = ', ' ')}.")


def number(text: str) -> Any:
    """Or else the text itself, for its key to judge."""
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    return text


def _switch(kind: type[Measurement]) -> str | None:
    return None if kind.unasked else next(iter(kind.options), None)
