"""One replication, event by event."""
