"""The comparison of the control laws, and the export of their coefficients."""
