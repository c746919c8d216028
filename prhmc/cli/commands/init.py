"""prhmc init"""

import argparse
import json
from importlib.resources import files
from pathlib import Path

from prhmc.errors import InputError
from prhmc.job.output import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", type=Path, nargs="?", default=Path("run.toml"), help="default: run.toml"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def template() -> str:
    """A run file with every key. Those of the quark actions come from their definitions."""
    from prhmc.parameters import ACTION_KEYS

    first, *others = (f'"{name}"' for name in ACTION_KEYS)
    lines = ["[fermions]", f"{f'action = {first}':<29}# or {', '.join(others)}"]
    for keys in ACTION_KEYS.values():
        lines += [f"{name} = {json.dumps(default)}" for name, (_, default) in keys.items()]
    text = files("prhmc.cli").joinpath("template.toml").read_text("utf-8")
    return text.replace("[fermions]", "\n".join(dict.fromkeys(lines)))


def main(options: argparse.Namespace) -> None:
    try:
        with options.path.open("xb") as file:
            file.write(template().encode())
    except FileExistsError:
        raise InputError(f"{options.path} exists already. Give another name.") from None
    except OSError as error:
        raise InputError(f"{options.path}: cannot write the file: {error.strerror}.") from None
    if options.json:
        print(json.dumps({"file": str(options.path)}))
    else:
        tell(f"Wrote {options.path}. Edit it, then try it with `prhmc check`.")
