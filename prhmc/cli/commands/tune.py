"""prhmc tune"""

import argparse
import os
import statistics
from pathlib import Path
from typing import TYPE_CHECKING

from prhmc.cli.options import add_grid, add_settings, add_warm_up, count
from prhmc.cli.run_file_job import open_job
from prhmc.errors import InputError

if TYPE_CHECKING:
    from prhmc.parameters import Parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add("--out", type=Path, metavar="NEW.toml", help="the file to write (default: RUN.tuned.toml)")
    add("--samples", type=count, default=4, metavar="N", help="trajectories a trial (default: 4)")
    add_settings(parser)
    add_warm_up(parser)
    add_grid(parser)
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm, given, report = open_job(options)

    from prhmc.campaign.runs.start import new_chain
    from prhmc.domain.ranks import on_root
    from prhmc.io.runfile import write_run_file
    from prhmc.parameters.keys import changes, without
    from prhmc.tuning.messages import describe_promise, news

    out = options.out or options.run_file.with_suffix(".tuned.toml")
    if given.uses_heatbath:
        raise InputError(
            "This run uses the heatbath, which has nothing to tune. Run it as it is, or tune HMC "
            "with --set update.method=hmc."
        )
    if given.accept.method == "none":
        raise InputError(
            'accept.method = "none" accepts everything, so there is no best step size.'
        )
    on_root(comm, lambda: _check(out, options.samples))

    report.say("Warming up.")
    chain = new_chain(_opened(given, options), comm, options.grid, warn=report.warn)
    with chain.links.lattice:
        chain.tuner.pace(options.samples, options.warm_up)
        while before := chain.tuner.settings.warm_up:
            chain.step()
            for line in news(before, chain.tuner.settings):
                report.say(line)
        # The final tolerance is known only at the end, so the time needs further trajectories.
        timed = options.samples if options.json else 0
        seconds = [chain.step()["seconds"] or 0 for _ in range(timed)]
    promise = chain.tuner.promise
    assert promise
    tuned = chain.tuner.settings.written_out(chain.plans).model_copy(
        update={"run": given.with_run(tune=False).run, "measure": given.measure}
    )
    tuned = without(tuned, ["run.settings_from"])
    on_root(comm, lambda: write_run_file(out, tuned, f"Tuned. {describe_promise(promise)}"))

    changed = list(changes(given, tuned).values())
    report.say("\n  ".join([describe_promise(promise), *changed]) + f"\nWrote {out}.")
    if options.json:
        expected = {
            "acceptance": promise.acceptance,
            "acceptance_error": promise.error,
            "seconds_per_accepted": statistics.median(seconds) / promise.acceptance,
        }
        keys = tuned.model_dump(mode="json")
        report.json({"run_file": str(out), "changes": changed, **expected, "parameters": keys})


def _opened(given: "Parameters", options: argparse.Namespace) -> "Parameters":
    """Without the keys that this command replaces. It keeps the user's own splitting."""
    from prhmc.parameters.keys import without

    keys = [f"md.{key}" for key in ("integrator", "steps", "inner_steps", "gauge_steps")]
    keys += [f"accept.{key}" for key in ("lambda_plus", "lambda_minus", "correction_rate")]
    keys += [f"factors[{number}].degree" for number in range(len(given.factors))]
    for index, quark in enumerate(given.quarks):
        own = "pseudofermions", "preconditioning", "levels", "force", "approximation"
        usual = [key for key in own if not quark.unusual(key)]
        keys += [f"quarks[{index}].{key}" for key in ("degree", *usual)]
    limit = given.run.max_thermalization + (options.warm_up or 0) + 25 * options.samples
    opened = without(given, keys).without_measurements()
    return opened.with_run(thermalization="auto", max_thermalization=limit, tune=True)


def _check(out: Path, samples: int) -> None:
    if samples < 1:
        raise InputError("--samples must be at least 1.")
    if os.path.lexists(out):
        raise InputError(f"{out} exists already. Give another name with --out.")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise InputError(f"{out.parent} is no folder that can be written. Choose another --out.")
