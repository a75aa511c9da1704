"""Design and analysis for any hierarchy of outcomes."""
