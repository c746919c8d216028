"""One step of the Markov chain: molecular dynamics, then an acceptance rule."""
