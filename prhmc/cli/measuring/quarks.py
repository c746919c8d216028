"""From the options of `prhmc measure` to the quarks that it measures. Nothing is collective."""

import argparse
from collections.abc import Callable
from itertools import permutations
from pathlib import Path
from typing import Any

from prhmc.cli.measuring.options import (
    Options,
    build,
    measurements,
    needs,
    number,
    quark_flags,
    refuse,
)
from prhmc.cli.options import count
from prhmc.errors import InputError
from prhmc.parameters import ACTION_KEYS, Parameters, QuarkTable
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.survey import SurveyParameters
from prhmc.parameters.tables import FermionsTable, SolverTable

_SMEARING = {name: key[1] for keys in ACTION_KEYS.values() for name, key in keys.items()}
_FERMIONS = "action", *_SMEARING, "magnetic_flux"
_QUARK = "mass", "naik_epsilon", "imaginary_mu", "charge"
_FLAGS = {key: f"--{key.replace('_', '-')}" for key in (*_FERMIONS, *_QUARK)}
_SOLVER = SolverTable(action_tolerance=1e-9, max_iterations=10**6)


def add_quark_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--mass", type=float, metavar="M", help="also measure the spectrum, condensate and pion")
    actions = [*ACTION_KEYS, "stored"]
    add("--action", type=str.lower, choices=actions, help="default: one-link; for DIR stored")
    add("--naik-epsilon", metavar="E", help='for hisq: a number or "auto" (default: 0)')
    for name, default in _SMEARING.items():
        kind, letter = (count, "N") if isinstance(default, int) else (float, "R")
        add(_FLAGS[name], type=kind, metavar=letter, help=f"default: {default}")
    add("--imaginary-mu", type=float, metavar="THETA", help="in lattice units (default: 0)")
    add("--magnetic-flux", type=int, metavar="N", help="quanta through the xy plane (default: 0)")
    add("--charge", metavar="Q", help="the quark's, for the magnetic field: 2/3, -1/3, ...")
    add("--sources", type=count, metavar="N", help="noise vectors (default: by the volume)")
    add(
        "--modes",
        type=number,
        metavar="N",
        help="exact low modes, or 0 (default: auto, where they pay)",
    )


def checked(options: Options, of_runs: bool) -> Options:
    """With their --action, once it is sure that none would be ignored."""
    mass, sources = options.get("--mass", 1), options.get("--sources", 2)
    if not 1e-6 <= mass <= 1e3:
        raise InputError(f"--mass {mass:g} must be from 1e-6 to 1000.")
    if not 2 <= sources <= 10**5:
        raise InputError(f"--sources {sources} must be from 2, to give an error, to 100000.")
    if "--no-quarks" in options:
        refuse(options, ["--mass", *quark_flags()], "cannot go with --no-quarks")
    needs(options, [] if of_runs else quark_flags(), "--mass")
    needs(options, (flag for flag in _FLAGS.values() if flag != "--action"), "--mass")
    usual = "stored" if of_runs else "one-link"
    options = {"--action": usual, **options}
    needs(options, ["--action"] * (options["--action"] != usual), "--mass")
    if options["--action"] != "stored":
        _need_each_other(options, {})
    return options


def with_action(
    options: Options, path: Path, run: Parameters | None, warn: Callable[[str], None]
) -> Options:
    """The options with the operator of --mass settled. `run` made the field, if that is known."""
    if (mass := options.get("--mass")) is None:
        return options
    stored = _operators(SurveyParameters.of(run), mass) if run else []
    if options["--action"] == "stored":
        if not run:
            raise InputError(
                f"{path} does not say which action made it, so --action stored cannot be "
                f"used. Name one of {', '.join(ACTION_KEYS)}."
            )
        _need_each_other(options, stored[0])
        options = {**stored[0], **options, "--action": run.fermions.action}
        if options.get("--magnetic-flux") and "--charge" not in options:
            raise InputError(
                f"There is a magnetic field, and no quark of {path} has the mass {mass:g} to take "
                "the charge from. Give --charge."
            )
        return options
    (used,) = map(_in_effect, _operators(survey_for(options, 2), mass))
    if run and run.quarks and used not in map(_in_effect, stored):
        warn(
            f"{path} comes from a run with {_spell(_in_effect(stored[0]))}, but is measured with "
            f"{_spell(used)}. To use the run's own action, give --action stored."
        )
    return options


def survey_for(options: Options, sources: int, run: Parameters | None = None) -> SurveyParameters:
    """Without --mass the fields of a `run` are measured with its own quarks."""

    def among(keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: options[_FLAGS[key]] for key in keys if _FLAGS[key] in options}

    tables: dict[str, Any] = {"measure": MeasureTable.of(*measurements(options, sources))}
    if "--mass" in options:
        quark = build(QuarkTable, {"flavors": 4, **among(_QUARK)}, _FLAGS)
        keys = among(_FERMIONS) | ({} if quark.charge else {"magnetic_flux": 0})
        tables |= {"quarks": [quark], "fermions": build(FermionsTable, keys, _FLAGS)}
    elif run and "--no-quarks" not in options:
        refuse(options, [] if run.quarks else quark_flags(), _NO_QUARKS)
        quarks = [QuarkTable(**q.model_dump(include={"flavors", *_QUARK})) for q in run.quarks]
        tables |= {"quarks": quarks, "fermions": run.fermions}
    flags = _FLAGS | {"fermions.action": "--action"}
    return build(SurveyParameters, tables | {"solver": _SOLVER}, flags)


_NO_QUARKS = "needs --mass too, because the run has no quarks"


def _need_each_other(options: Options, stored: Options) -> None:
    for flag, needed in permutations(["--magnetic-flux", "--charge"]):
        if not stored.get(needed):
            needs(options, [flag], needed)


def _operators(survey: SurveyParameters, mass: float) -> list[Options]:
    """The options for each quark of this mass. Any other mass gets only a θ that all share."""
    keys = "action", *ACTION_KEYS[survey.fermions.action], "magnetic_flux"
    action = {_FLAGS[key]: getattr(survey.fermions, key) for key in keys}
    own = [
        {"--naik-epsilon": q.naik, "--imaginary-mu": q.imaginary_mu, "--charge": q.charge}
        for q in survey.quarks
        if q.mass == mass
    ]
    thetas = {quark.imaginary_mu for quark in survey.quarks}
    shared = {"--imaginary-mu": thetas.pop()} if len(thetas) == 1 else {}
    return [action | flags for flags in own or [shared]]


def _in_effect(options: Options) -> Options:
    """Without those that change nothing."""
    magnetic = options["--magnetic-flux"] and options.get("--charge", True)
    idle = () if magnetic else ("--magnetic-flux", "--charge")
    return {flag: value for flag, value in options.items() if value and flag not in idle}


def _spell(options: Options) -> str:
    return " ".join(f"{flag} {value}" for flag, value in options.items())
