"""Tunes the PID loops of a PLC or DCS from a short and gentle experiment."""
