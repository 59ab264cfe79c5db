"""From inputs and priors to a description of a model. Nothing here runs Stan."""
