"""Why a request is turned away, where HTTP has a status of its own for the cause."""

from autotuner.errors import InputError, Refusal


class NotFound(InputError):
    """No loop or run has that name."""


class TooLarge(InputError):
    """The request's body is past its limit."""


class Forbidden(Refusal):
    """The caller's role, or a read-only daemon, does not allow it."""


class TooMany(Refusal):
    """A limit on rate or number has been reached. Later, the same request may pass."""
