"""Simulated plants and PLCs. Shares no control code with the tuner."""
