"""From the options of `prhmc measure` to the keys of a run file. Nothing here is collective."""

import argparse
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

from prhmc.errors import InputError
from prhmc.parameters import ACTION_KEYS, Parameters, QuarkTable

Options = Mapping[str, Any]  # those that were given, by the names of their keys

SMEARING = {name: key[1] for keys in ACTION_KEYS.values() for name, key in keys.items()}
_FERMIONS = "action", *SMEARING, "magnetic_flux"
_QUARK = "naik_epsilon", "imaginary_mu", "charge"
_FLOW = "flow_step", "flow_action"
_NOISE = "sources", "density"
_FOR_A_RUN = "out", "no_quarks", "averages", "skip"
_ACCURACY = {"action_tolerance": 1e-9, "max_iterations": 10**6}
_EIGENVALUE_TOLERANCE = 1e-7
_SOURCES_IN_A_RUN = 16  # The mean over the fields lowers the noise further.


def given(arguments: argparse.Namespace, is_run: bool) -> Options:
    """The options, once it is sure that none would be ignored."""
    options = {name: value for name, value in vars(arguments).items() if value is not None}
    mass, sources = arguments.mass, arguments.sources
    if mass is not None and not 1e-6 <= mass <= 1e3:
        raise InputError(f"--mass {mass:g} must be from 1e-6 to 1000.")
    if sources is not None and not 2 <= sources <= 10**5:
        raise InputError(f"--sources {sources} must be from 2, to give an error, to 100000.")
    if is_run:
        _refuse(options, ["size"], "is not for a run folder, which knows its size")
        if "averages" in options:
            others = options.keys() - {"command", "file", "json", "averages", "skip", "out"}
            _refuse(options, sorted(others), "cannot go with --averages, which measures nothing")
        _needs(options, "skip", "averages")
        if "no_quarks" in options:
            _refuse(options, ["mass", *_NOISE], "cannot go with --no-quarks")
    else:
        _refuse(options, _FOR_A_RUN, f"needs a run folder, which {arguments.file} is not")
        for name in _NOISE:
            _needs(options, name, "mass")
    for name in *_FERMIONS[1:], *_QUARK:
        _needs(options, name, "mass")
    for name in _FLOW:
        _needs(options, name, "flow")
    usual = "stored" if is_run else "one-link"
    if options.setdefault("action", usual) != usual:
        _needs(options, "action", "mass")
    if options["action"] != "stored":
        _need_each_other(options, {})
    return options


def _refuse(options: Options, names: Iterable[str], reason: str) -> None:
    for name in names:
        if name in options:
            raise InputError(f"{_flag(name)} {reason}.")


def _needs(options: Options, name: str, needed: str) -> None:
    if name in options and needed not in options:
        raise InputError(f"{_flag(name)} needs {_flag(needed)} too.")


def _need_each_other(options: Options, stored: Options) -> None:
    for name, needed in permutations(["magnetic_flux", "charge"]):
        if not stored.get(needed):
            _needs(options, name, needed)


def with_action(
    options: Options, path: Path, run: Parameters | None, warn: Callable[[str], None]
) -> Options:
    """The options with the operator of --mass settled. `run` made the field, if that is known."""
    if "mass" not in options:
        return options
    stored = _operators(run, options["mass"]) if run else []
    if options["action"] == "stored":
        if not run:
            raise InputError(
                f"{path} does not say which action made it, so --action stored cannot be "
                f"used. Name one of {', '.join(ACTION_KEYS)}."
            )
        _need_each_other(options, stored[0])
        options = {**stored[0], **options, "action": run.fermions.action}
        if options.get("magnetic_flux") and "charge" not in options:
            raise InputError(
                f"There is a magnetic field, and no quark of {path} has the mass "
                f"{options['mass']:g} to take the charge from. Give --charge."
            )
        return options
    (used,) = map(_in_effect, _operators(settings(options), options["mass"]))
    if run and run.quarks and used not in map(_in_effect, stored):
        warn(
            f"{path} comes from a run with {_spell(_in_effect(stored[0]))}, but is measured with "
            f"{_spell(used)}. To use the run's own action, give --action stored."
        )
    return options


def _operators(run: Parameters, mass: float) -> list[Options]:
    """The options for each quark of this mass. Any other mass gets only a θ that all share."""
    names = "action", *ACTION_KEYS[run.fermions.action], "magnetic_flux"
    action = {name: getattr(run.fermions, name) for name in names}
    own = [
        {"naik_epsilon": quark.naik, "imaginary_mu": quark.imaginary_mu, "charge": quark.charge}
        for quark in run.quarks
        if quark.mass == mass
    ]
    thetas = {quark.imaginary_mu for quark in run.quarks}
    shared = {"imaginary_mu": thetas.pop()} if len(thetas) == 1 else {}
    return [action | keys for keys in own or [shared]]


def _in_effect(options: Options) -> Options:
    """Without those that change nothing."""
    magnetic = options["magnetic_flux"] and options.get("charge", True)
    idle = () if magnetic else ("magnetic_flux", "charge")
    return {name: value for name, value in options.items() if value and name not in idle}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _spell(options: Options) -> str:
    return " ".join(f"{_flag(name)} {value}" for name, value in options.items())


def settings(options: Options, sources: int = 2) -> Parameters:
    """The options as the keys of a run file, which have the same limits."""
    from prhmc.io.runfile import validate

    def among(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    tables: dict[str, Any] = {
        "lattice": {"size": [2] * 4},
        "gauge": {"beta": 0},
        "quarks": [{"flavors": 4, **among("mass", *_QUARK)}] if "mass" in options else [],
        "fermions": among("action", *SMEARING) if "mass" in options else {},
        "solver": _ACCURACY,
        "measure": {
            "eigenvalues_every": 1,
            "eigenvalue_tolerance": _EIGENVALUE_TOLERANCE,
            "condensate_sources": options.get("sources", sources),
            "pion_every": 1,
            "density_every": int("density" in options),
            "density_sources": options.get("sources", sources),
            "flow_every": int("flow" in options),
            "flow_time": options.get("flow", 0),
            "flow_step": 0.01,
            **among(*_FLOW),
        },
    }
    try:
        # A run file may not have a field that no quark feels, but --charge 0 is meant.
        if any(quark.charge for quark in validate(tables).quarks):
            tables["fermions"] |= among("magnetic_flux")
        return validate(tables)
    except InputError as error:  # Name the options in place of the keys.
        text = re.sub(r"^(fermions|measure|quarks\[0\])(: |\.)|fermions\.", "", str(error))
        keys = "|".join([*_FERMIONS, *_QUARK, *_FLOW])
        text = re.sub(rf"\b({keys})(?= = | needs)", lambda key: _flag(key[1]), text)
        raise InputError(text.replace("flow_time", "--flow").replace(" = ", " ")) from None


def settings_for_run(options: Options, run: Parameters) -> Parameters:
    """The same for the fields of a run. Without --mass they have the run's own quarks."""
    parameters = settings(options, _SOURCES_IN_A_RUN)
    own: dict[str, Any] = {"lattice": run.lattice, "gauge": run.gauge}
    if not options.keys() & {"mass", "no_quarks"}:
        if not run.quarks:
            _refuse(options, _NOISE, "needs --mass too, because the run has no quarks")
        physics = {"mass", "flavors", *_QUARK}
        quarks = tuple(QuarkTable(**quark.model_dump(include=physics)) for quark in run.quarks)
        own |= {"fermions": run.fermions, "quarks": quarks}
    return parameters.model_copy(update=own)
