"""Guarding a loop that is controlled from this computer."""
