"""Dirac operators, and what is special to each: its force, its propagator, its polynomials."""
