"""The CSAVR cohort model (Mahiane et al. 2019)."""
