"""Stability, margins, uncertainty and closed-loop prediction."""
