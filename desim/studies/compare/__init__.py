"""`desim.compare`."""
