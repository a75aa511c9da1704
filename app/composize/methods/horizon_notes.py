"""Warn if too few of a trial's patients will have reached its horizon by an analysis."""

from collections.abc import Iterator

from composize.methods.looks.information import date_words
from composize.methods.planner import Planner
from composize.plans.results import Note
from composize.stats.trial import Arms

# The codes of the warnings about the final analysis, at the formula's size and at the user's.
FEW_AT_HORIZON = "few_at_horizon"
PLANNED_FEW_AT_HORIZON = "planned_few_at_horizon"
_CONSEQUENCE = "The test can then exceed its level, or have no result."


def horizon_notes(planner: Planner | None, arms: Arms | None, code: str) -> Iterator[Note]:
    """Yield a warning with this code about a trial's final analysis, or else one about its look."""
    if not (planner and arms):
        return
    method = planner.as_sized
    trial = f"With {arms.total:,} patients"
    *look_dates, end = planner.dates
    if shortage := method.too_few_followed(arms, end):
        yield code, f"{trial}, {shortage}. {_CONSEQUENCE} Choose an earlier horizon."
    elif look_dates and (shortage := method.too_few_followed(arms, look_dates[0])):
        yield (
            "few_at_first_look",
            f"{trial}, by the look at {date_words(look_dates[0], method.design)}, {shortage}."
            f" {_CONSEQUENCE} Take that look later, or choose an earlier horizon.",
        )
