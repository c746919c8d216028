"""Krylov methods for the staggered kernel K. All of them are collective."""
