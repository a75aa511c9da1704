"""Warn where a ratio of rates among the living owes some of its benefit to an effect on death."""

import math
from collections.abc import Iterator

from composize.formats import fixed
from composize.methods.base.scenario import ScenarioMethod
from composize.plans.results import Note

_NOTABLE_FLATTERY = 0.01  # of a rate ratio
_HIDDEN_HARM = (
    "The treatment raises the risk of death, and those who die are the most prone to {events}."
    " That removes {events} from the treated arm, so this ratio can show a benefit where there is"
    " only harm."
)


def _flatters(method: ScenarioMethod, rate_ratio: float) -> bool:
    """Whether a rate ratio is notably better than the hazard ratio of every event it counts."""
    scenario = method.scenario
    best = math.exp(-max(method.tested_benefits))
    if not scenario.has_constant_effect:
        best = min(best, 1.0)  # a delay or switching rightly draws a harm towards 1
    if not scenario.is_poisson and scenario.hr_recurrent != 1:
        return False  # a cap or a restarting clock moves the ratio by itself
    return rate_ratio < (1 - _NOTABLE_FLATTERY) * best


def rate_survival_notes(method: ScenarioMethod, ratio: float | None) -> Iterator[Note]:
    """Warn if a method's expected rate ratio is flattered by the treatment's effect on death."""
    scenario = method.scenario
    events = method.design.event.many
    if scenario.hr_death > 1 and scenario.has_frailty and scenario.frailty_association > 0:
        yield "deaths_hide_recurrences", _HIDDEN_HARM.format(events=events)
    elif scenario.hr_death != 1 and ratio and _flatters(method, ratio):
        lives = "shortens" if scenario.hr_death > 1 else "lengthens"
        yield (
            "ratio_owed_to_survival",
            f"The rate ratio to expect is {fixed(ratio, 3)}, but the treatment's own"
            f" effect on {events} is {fixed(scenario.hr_recurrent, 3)}. The treatment"
            f" {lives} lives, so the arms' rates come from different times or patients. This"
            f" ratio can show a benefit on {events} that is not there.",
        )
