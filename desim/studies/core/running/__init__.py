"""What runs a study: its pilots, its scenarios, its loop and its checks."""
