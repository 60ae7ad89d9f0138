"""`desim.analyze`."""
