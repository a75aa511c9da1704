"""A report as a file: CSV, xlsx, Word or plain text."""
