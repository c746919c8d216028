"""Compiles the kernels once, before several test processes would each do so."""

import prhmc.kernels.bases
import prhmc.update.heatbath  # noqa: F401 (Jobs declare these kernels only when they need them.)
import tests.support  # noqa: F401 (declares the others)
from prhmc.domain.ranks import compile_kernels

compile_kernels()
