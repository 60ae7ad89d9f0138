"""The studies, each one loop that drives a source under a rule. Private."""
