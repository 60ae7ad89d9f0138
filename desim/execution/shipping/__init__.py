"""Sending a user's model, with the modules and values that it needs, to another process."""
