"""Reading users' files. Private."""
