"""prhmc init"""

import argparse
from importlib.resources import files
from pathlib import Path

from prhmc.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", type=Path, nargs="?", default=Path("run.toml"), help="default: run.toml"
    )


def main(options: argparse.Namespace) -> None:
    try:
        with options.path.open("xb") as file:
            file.write(files("prhmc.cli").joinpath("template.toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{options.path} exists already. Give another name.") from None
    except OSError as error:
        raise InputError(f"{options.path}: cannot write the file: {error.strerror}.") from None
    print(f"Wrote {options.path}. Edit it, then try it with `prhmc check`.")
