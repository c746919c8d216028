"""Choosing the algorithm's keys that a run file leaves out: by guessing, or in the warm-up."""
