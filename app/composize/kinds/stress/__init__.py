"""A stress test: the protocol stays fixed, and the patients change."""
