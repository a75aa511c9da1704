"""Analysis of a real trial by any hierarchy of outcomes."""
