"""A scan that finds β_c by itself. Only `loop.py` runs anything."""
