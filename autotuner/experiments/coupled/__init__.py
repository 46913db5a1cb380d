"""Experiments on a cascade or a group of loops."""
