"""From a description of a model to a Fit."""
