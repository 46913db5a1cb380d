"""Failures that a user is told about in one sentence, which names the cause and the remedy."""


class AutotunerError(Exception):
    exit_code = 1


class InputError(AutotunerError, ValueError):
    """Bad arguments, file or configuration."""

    exit_code = 2


class Refusal(AutotunerError):
    """The data or the goal do not allow gains that could be trusted. The loop is left safe."""

    exit_code = 3


class NeedsAttention(AutotunerError):
    """The PLC is unreachable, or the loop could not be restored and needs a person."""

    exit_code = 4
