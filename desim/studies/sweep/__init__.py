"""`desim.sweep`."""
