"""Gains for cascades and groups, and a safe order in which to write them."""
