"""Interim analyses: bounds for statistics with any correlation, and trials cut at dates."""
