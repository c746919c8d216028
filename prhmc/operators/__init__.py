"""Dirac operators."""
