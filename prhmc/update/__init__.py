"""One step of the Markov chain: the protocol of an update, and the updates that keep it."""
