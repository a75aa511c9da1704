"""Numerics only: no web, storage or queue."""
