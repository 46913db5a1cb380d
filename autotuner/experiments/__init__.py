"""Plant tests as state machines with no I/O and no clock: sample in, move out."""
