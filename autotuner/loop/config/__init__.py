"""The configuration: its file, its tables, and the mistakes that are caught on loading."""
