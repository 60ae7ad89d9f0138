"""The steady-state estimator: warm-up, batching, variance and interval."""
