"""What each kind of measurement is, and what follows from it. Nothing here needs MPI.

The file of the same name in `prhmc.measure` computes it.
"""
