"""Cases of a cascade, a group or step data."""
