"""The spatio-temporal district model (Wolock et al. 2019)."""
