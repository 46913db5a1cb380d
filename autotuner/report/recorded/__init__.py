"""Reports on recorded files."""
