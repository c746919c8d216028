"""Formulas made of links, their derivatives, and the programs that compute them.

Nothing here holds a field or knows of ranks. `fields/programs.py` runs the programs.
"""
