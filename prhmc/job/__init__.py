"""The process and its surroundings: the launcher, signals, the other ranks, and printing."""
