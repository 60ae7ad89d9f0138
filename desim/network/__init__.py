"""Queueing networks as data, with a SimPy engine and a compiled one. Private."""
