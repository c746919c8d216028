"""Gauge fields in files: checkpoints, and the formats of other codes."""
