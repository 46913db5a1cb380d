"""Reports on cascades, groups and step data."""
