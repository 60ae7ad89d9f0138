"""Arrays in, Estimate out: no SimPy and no I/O. Private."""
