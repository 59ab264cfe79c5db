"""Fits: saving, summaries, comparison, plots and the report. Runs no sampler."""
