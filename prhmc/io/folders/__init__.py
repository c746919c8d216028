"""The folders of runs, scans and measurements. Nothing here is collective."""
