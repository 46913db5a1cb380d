"""The command line: thin commands, and the only place that wires in the simulator."""
