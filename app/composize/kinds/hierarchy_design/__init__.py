"""The sizes of a trial whose endpoint is any hierarchy of outcomes."""
