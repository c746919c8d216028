"""Who owns which sites: the process grid, neighbour tables, halos, global sums, random streams."""
