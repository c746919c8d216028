"""Files: run files, checkpoints, the history and the run folder."""
