"""Errors of averages over a Markov chain. It knows nothing of physics, of files or of MPI."""
