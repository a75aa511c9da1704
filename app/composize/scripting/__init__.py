"""Jobs with no server, for Python and the command line."""
