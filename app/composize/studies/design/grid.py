"""Simulated LWR power on a grid of sizes, and the size at which it reaches the target."""

import math

from composize.stats.power import split_total
from composize.studies.checks import Checker, crossing_details, rate_in
from composize.studies.chunks import Json, side_by_side
from composize.studies.design.inputs import Design
from composize.studies.limits import MAX_N
from composize.studies.sizing import warning


def default_grid(design: Design, n: int | None) -> list[int]:
    """Five sizes around N, about a tenth of it apart. Empty when the user gave their own."""
    if design.user_grid or n is None or n > MAX_N:
        return []
    rough = max(n / 10, 2)
    magnitude = 10 ** math.floor(math.log10(rough))
    step = design.n_step or max(2 * round(round(rough / magnitude) * magnitude / 2), 2)
    middle = round(n / step) * step
    return [
        size for size in range(middle - 2 * step, middle + 3 * step, step) if 4 <= size <= MAX_N
    ]


def search_grid(checker: Checker, design: Design, entry: Json) -> list[Json]:
    """Add the grid to the entry's details, and return any warning."""
    sizes = design.user_grid or default_grid(design, entry["n"])
    limited = checker if design.user_grid else sizes and checker.affordable([entry["n"], *sizes])
    if not limited:
        return []
    grid = side_by_side(limited.check, [split_total(n, design.treated_share) for n in sizes])
    reached = [point["n"] for point in grid if point["power"] >= design.power]
    crossing = limited.crossing({point["n"]: rate_in(point, "power") for point in grid})
    entry["details"] |= {"grid": grid, "n_grid": min(reached, default=None)}
    entry["details"] |= crossing_details(crossing, design.treated_share)
    if not design.user_grid or (reached and crossing and crossing.high >= sizes[0]):
        return []
    message = (
        f"Even the smallest size on the grid, {sizes[0]:,}, reaches the target power."
        if reached
        else f"No size on the grid, up to {sizes[-1]:,}, reaches the target power."
    )
    return [warning(checker.method, "target_outside_grid", message)]
