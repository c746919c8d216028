"""Timings that take too long, or need too many jobs, for `prhmc bench`."""
