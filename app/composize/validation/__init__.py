"""Published and reference cases, and the command that recomputes them."""
