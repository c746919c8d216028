"""Compiles the kernels once, before several test processes would each do so."""

import gc

import tests.support  # noqa: F401 (declares all the kernels)
from prhmc.kernels.jit import load_kernels

gc.set_threshold(100_000)  # Collecting as often as usual takes 6% of the time.
load_kernels()
