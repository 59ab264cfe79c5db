"""Modes, NUTS, Laplace and convergence, on any log density."""
