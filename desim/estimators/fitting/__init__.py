"""The statistics that fit a model's inputs: distributions, and rates of arrival."""
