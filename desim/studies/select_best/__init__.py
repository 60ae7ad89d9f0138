"""`desim.select_best`."""
