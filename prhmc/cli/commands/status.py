"""prhmc status"""

import argparse
import json
from datetime import timedelta
from pathlib import Path

from prhmc.job.output import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run or of a scan")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from prhmc.analysis.status.runs import read_status
    from prhmc.analysis.status.scans import read_scan_status
    from prhmc.io.folders.run import RunFolder
    from prhmc.io.folders.scan import ScanFolder

    if (scan := ScanFolder(options.folder)).exists():
        whole = read_scan_status(scan)
        if options.json:
            print(json.dumps(whole.to_dict()))
        else:
            tell(whole.describe())
        return

    status = read_status(RunFolder(options.folder))
    if options.json:
        print(json.dumps(status.to_dict()))
        return
    tell(f"{options.folder}: {status.state}" + (f" as {status.job}" if status.job else ""))
    tell(status.physics)
    saved = "no checkpoint" if status.checkpoint is None else f"checkpoint at {status.checkpoint}"
    tell(f"Trajectory {status.trajectory} of {status.last_trajectory}, {saved}.")
    if status.failure:
        tell(f"The last job failed. {status.failure}")
    tell(status.health.describe())
    if status.seconds_each and status.state != "finished":
        left = timedelta(seconds=round(status.seconds_left or 0))
        tell(f"{status.seconds_each:.3g} s a trajectory, so about {left} of running left.")
    for note in [*status.notes, *status.health.advice()]:
        tell(note)
