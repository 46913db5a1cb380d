"""Models of a PV with several inputs, and from those of groups and cascades."""
