"""What queueing theory says of a network, computed from its parameters. Private."""
