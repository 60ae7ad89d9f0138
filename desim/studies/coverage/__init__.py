"""`desim.coverage`."""
