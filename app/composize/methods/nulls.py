"""The null hypotheses under which a check counts false claims.

Superiority is checked with no effect. Non-inferiority has many nulls, because harm to one outcome
can be offset by another. They all give the margin as the final ratio, but not the same ratio at an
interim look, so they can have very different type I errors. `margin.py` finds them.
"""

from typing import Literal, NamedTuple

from composize.plans.records import Record
from composize.plans.results import about

Harmed = Literal["all", "death", "recurrences", "top_level", "other_levels", "levels_with_spreads"]
NO_EFFECT = "No effect"


class Null(NamedTuple):
    """A treatment whose only effect is to make some outcomes worse. The default has no effect."""

    harmed: Harmed = "all"
    harm: float = 0.0  # the log of the ratio by which each of those outcomes is worse


class NullHypothesis(Record):
    """The treatment's effect under a null hypothesis. Everything else is as in the design."""

    label: str = about("What the treatment does, in words.")
    hr_recurrent: float | None = about("Its hazard ratio for recurrences, at equal frailty.", None)
    hr_death: float | None = about("Its hazard ratio for death, at equal frailty.", None)
    composite_hr: float | None = about("Its hazard ratio, under Schoenfeld's own inputs.", None)
    level_ratios: list[float] | None = about(
        "In a hierarchy: how many times worse each level's hazard, rate or odds is. A mean is"
        " worse by the log of this, times 0.551 of the control arm's standard deviation.",
        None,
    )


class CheckedNull(NullHypothesis):
    """A null hypothesis, and what became of the trials that were simulated under it."""

    type1_error: float = about("The share of trials that were significant.")
    type1_error_ci: list[float] = about("Its 95% interval.")
    type1_error_without_looks: float | None = about(
        "With efficacy looks: that share if the same trials could not stop early for efficacy.",
        None,
    )
    failed: int = about("Analyses that gave no result. They count as not significant.")
