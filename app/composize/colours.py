"""After Okabe and Ito's colour-blind safe palette, darkened so that each also works as text."""

BLUE, ORANGE, GREEN, PURPLE = "#0069a6", "#b36200", "#007a5a", "#a8457f"
INDIGO, SLATE = "#332288", "#565656"  # the first is from Paul Tol's
