"""Cascades and groups: loops that have to be judged together."""
