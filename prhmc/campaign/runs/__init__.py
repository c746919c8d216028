"""One chain in its folder: starting, continuing and recording."""
