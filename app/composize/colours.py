"""After Okabe and Ito's colour-blind safe palette, darkened so that each also works as text."""

BLUE, ORANGE, GREEN, PURPLE = "#0069a6", "#b36200", "#007a5a", "#a8457f"
INDIGO, SLATE = "#332288", "#565656"  # the first is from Paul Tol's
# Behind the figures of a heat table. Each takes dark text.
SHADES = {
    "kept": "#d5e8f5",
    "lower": "#fdeccd",
    "low": "#f9d194",
    "lowest": "#f0ac5b",
    "held": "#eef1f4",
    "false": "#e7a6cb",
}
