"""The errors and warnings that users are meant to read."""


class InputError(ValueError):
    """A fault in the input or options. The message names the cause and the remedy."""


class UnmixingWarning(UserWarning):
    """Something that affects how far a result can be trusted."""


class RunError(RuntimeError):
    """The machines failed a run: a full disk, a lost scheduler. The message says how to go on."""
