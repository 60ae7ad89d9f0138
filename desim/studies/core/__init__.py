"""What every study shares: options, scenarios, the loop and the result."""
