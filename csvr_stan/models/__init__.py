"""Inputs and priors to Stan data; names, dimensions and units of the outputs."""
