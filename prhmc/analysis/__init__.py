"""What a history says. Nothing here needs MPI or the kernels."""
