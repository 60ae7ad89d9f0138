"""Distributions, and the named streams that draw from them."""
