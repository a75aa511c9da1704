"""Interim analyses for any method: their dates, bounds and size, and their simulated check."""
