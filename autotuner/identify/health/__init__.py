"""Says from routine data how a loop is doing, and what would help it."""
