"""`desim.response_surface`."""
