"""The parts of `prhmc measure`."""
