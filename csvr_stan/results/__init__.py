"""Fits: saving, scoring, stacking and comparing them."""
