"""The clock and the collectors, on which streams and resources are built."""
