"""Run procedures, the journal and the store."""
