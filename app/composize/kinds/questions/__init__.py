"""Questions asked of a design: sweeps, tornado charts and other unknowns."""
