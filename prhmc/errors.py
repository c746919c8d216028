"""The two ways in which prhmc stops on purpose.

Collective functions raise these on every rank together, so that the job can end in good order
with one message. Any other exception may have struck one rank alone.
"""


class InputError(ValueError):
    """The user's input cannot be used. The command line exits with status 2."""


class RunError(RuntimeError):
    """The work failed, for instance in a solver. The command line exits with status 1."""


class BlowUp(RunError):
    """A trajectory has left the finite numbers. A smaller step may cure that."""


class DamagedFile(InputError):
    """A stored file is not as it was written."""


class NewerFormat(InputError):
    """A stored file is sound, but only a later release can read it."""
