"""Charts are laid out once, as plain shapes, and then drawn as SVG, PNG or PDF."""
