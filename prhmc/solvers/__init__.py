"""Krylov methods for any `Operator`, which they call K. All of them are collective."""
