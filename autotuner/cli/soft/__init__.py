"""What `control` does to run a law in place of the PLC's PID."""
