"""Simulated power on a grid of sizes, and the size at which it reaches the target."""

from typing import NamedTuple

from composize.methods.checks import Checker
from composize.plans.chunks import side_by_side
from composize.plans.records import Json
from composize.plans.results import Note
from composize.stats.power import split_total


class Grid(NamedTuple):
    details: Json  # the fields of Details that it fills
    notes: list[Note]


def search_grid(checker: Checker, sizes: list[int]) -> Grid:
    inputs, notes = checker.inputs, []
    checks = side_by_side(checker.check, [split_total(n, inputs.treated_share) for n in sizes])
    reached = [check.n for check in checks if check.power >= inputs.power]
    crossing = checker.crossing({check.n: check.rate(check.power) for check in checks})
    if checker.method.user_grid and not (reached and crossing and crossing.high >= sizes[0]):
        message = (
            f"Even the smallest size on the grid, {sizes[0]:,}, reaches the target power."
            if reached
            else f"No size on the grid, up to {sizes[-1]:,}, reaches the target power."
        )
        notes.append(("target_outside_grid", message))
    n, *ends = map(checker.whole, crossing) if crossing else [None]
    details: Json = {"grid": checks, "n_grid": min(reached, default=None)}
    return Grid(details | {"n_simulated": n, "n_simulated_ci": ends or None}, notes)
