"""Processes that run functions for this one. They start in the same way on every system."""
