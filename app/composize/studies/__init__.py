"""Validated inputs, results, the method registry, and how a job splits into chunks."""
