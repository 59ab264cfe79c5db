"""Engines, mode finding, Laplace and NUTS. Knows nothing of HIV."""
