"""Compiled loops over one rank's sites. Nothing here is collective or knows of MPI.

Fields are C-contiguous complex arrays with one row a site. The arithmetic at a site has one fixed
order wherever its neighbours live, so `fastmath` must never be switched on.
"""
