"""A chain together with its run folder: starting, continuing and reporting."""
