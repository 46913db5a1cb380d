"""The plots of a single loop, and the look that all plots share."""
