"""Processes and clusters, and the work that is handed out to them."""
