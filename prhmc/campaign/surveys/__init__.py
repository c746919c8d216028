"""Measuring fields that are already stored."""
