"""The model-based laws: how each is built and tuned, and whether one would beat the PID."""
