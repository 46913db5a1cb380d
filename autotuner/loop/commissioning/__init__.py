"""Tests a configuration against the live PLC. Nothing here writes."""
