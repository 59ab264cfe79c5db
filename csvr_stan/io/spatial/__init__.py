"""Maps, and tables by area."""
