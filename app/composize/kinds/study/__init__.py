"""Simulation studies of the estimators, after Orué et al., section 3."""
