"""Prose, charts and files, all made from stored results."""
