"""Compiled loops over one rank's sites. Nothing here is collective or knows of MPI.

`blocks.py` says how fields are laid out. The arithmetic at a site has one fixed order wherever its
neighbours live, so `fastmath` must never be switched on.
"""
