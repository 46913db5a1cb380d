"""The demonstrations: one run on a simulated PLC, or a small plant behind the console."""
