"""Back-calculation from case reports (Vesga et al. 2014)."""
