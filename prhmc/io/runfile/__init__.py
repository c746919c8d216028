"""Run files, and values for their keys from the command line. Nothing here is collective."""

from prhmc.io.runfile.files import LARGEST_FILE, full_name, read_run_file, validate, write_run_file

__all__ = ["LARGEST_FILE", "full_name", "read_run_file", "validate", "write_run_file"]
