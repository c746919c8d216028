"""Measuring speed, and choosing the settings that cost least."""
