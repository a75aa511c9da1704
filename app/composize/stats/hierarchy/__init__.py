"""Win statistics for any hierarchy of outcomes."""
