"""The canned catalogue."""
