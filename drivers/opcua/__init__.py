"""OPC UA. `tags` needs no protocol library."""
