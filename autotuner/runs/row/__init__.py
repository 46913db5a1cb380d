"""A row of like actuators: its bump test, and writing one set of gains to every zone."""
