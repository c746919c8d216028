"""The verdict on a chain. It needs only NumPy, so that a running job can give it."""
