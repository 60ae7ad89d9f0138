"""`desim.optimize`."""
