"""From a file's bytes, in any format, to named columns of text."""
