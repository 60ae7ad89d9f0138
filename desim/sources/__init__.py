"""What a study needs of a model, and adapters for things that are not models. Private."""
