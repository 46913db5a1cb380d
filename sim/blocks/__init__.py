"""PID blocks as their makers describe them. None was compared with hardware."""
