"""Tags in, tags out, over Modbus or OPC UA. Knows nothing of PID."""
