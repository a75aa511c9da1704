"""The three version numbers, each with its own reason to change."""

__version__ = "1.0.0"

# Raise when any computed number changes: it is part of every result's id.
ENGINE_VERSION = "1.0"

# Raise when the shape of a stored result changes, and migrate the older ones.
FORMAT_VERSION = 1
