"""Model and goal in, gains out."""
