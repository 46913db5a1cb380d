"""Gains from the measured cost of trials on the loop. A model only says which trials are safe."""
