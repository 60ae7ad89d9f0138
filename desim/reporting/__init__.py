"""Text, plots and HTML, all drawn from a Document. Private."""
