"""Analysis of controllers that are no PID block: their Nyquist curve, and their course scan by scan."""
