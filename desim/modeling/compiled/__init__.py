"""The compiled core for SimPy models. docs/architecture.md says how it relates to the Python."""
