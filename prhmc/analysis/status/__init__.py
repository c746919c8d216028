"""Where a run or a scan stands."""
