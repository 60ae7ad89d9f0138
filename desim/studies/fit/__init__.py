"""`desim.fit` and `desim.fit_arrivals`: a model's inputs from measured data."""
