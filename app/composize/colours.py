"""The colours of the methods, charts and heat tables.

The named colours follow Okabe and Ito's colour-blind safe palette, darkened so that each also works
as text.
"""

BLUE = "#0069a6"
ORANGE = "#b36200"
GREEN = "#007a5a"
PURPLE = "#a8457f"
INDIGO = "#332288"  # from Paul Tol's palette
SLATE = "#565656"
# Paul Tol's wine, olive and teal, of which the last two are darkened.
WINE = "#882255"
OLIVE = "#6e6e14"
TEAL = "#12727f"

# The backgrounds of a stress test's heat table. Each takes dark text.
SHADES = {
    # The power, from about as planned to far below it.
    "kept": "#d5e8f5",
    "lower": "#fdeccd",
    "low": "#f9d194",
    "lowest": "#f0ac5b",
    # The chance of a false claim: acceptable, or excessive.
    "held": "#eef1f4",
    "false": "#e7a6cb",
}
