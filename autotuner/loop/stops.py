"""The reasons for which a run stops early. Each message is a sentence with the cause and the remedy."""

from autotuner.errors import Refusal


class Abort(Refusal):
    """The run must stop, and the loop be put back."""


class Interference(Abort):
    """Somebody else changed the loop."""


class LinkLost(Abort):
    """The PLC stopped answering."""


class Worse(Abort):
    """The loop does worse on its new gains than was predicted."""


class JournalError(Abort):
    """The store cannot be written, so nothing more may be changed."""
