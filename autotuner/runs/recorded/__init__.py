"""The procedures on a recorded file: a model and gains, or the health of its loops. No PLC is involved."""
