"""Workers, clusters and the store. Private."""
