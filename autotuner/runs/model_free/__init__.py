"""Tuning by trials on the live loop: Iterative Feedback Tuning and Controller Parameter Cycling."""
