"""prhmc init"""

import argparse
import json
from pathlib import Path

from prhmc.errors import InputError
from prhmc.io.runfile.template import template
from prhmc.job.output import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", type=Path, nargs="?", default=Path("run.toml"), help="default: run.toml"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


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
