"""Observables. They only read the links, and have random streams of their own."""
