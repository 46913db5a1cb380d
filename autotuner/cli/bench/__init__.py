"""The production procedure on simulated plants, in simulated time, scored against the truth."""
