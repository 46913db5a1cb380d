"""One PLC loop: configuration, dialect, sampling, guard and write-back."""
