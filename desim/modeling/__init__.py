"""The SimPy environment, streams, collectors and resources. Private."""
