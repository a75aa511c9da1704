"""What a design's inputs imply for the patients: the preview beside the sizes."""

import contextlib

import numpy as np

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import (
    rate_window,
    scenario_of,
    solved_inputs,
)
from composize.plans.chunks import chunk
from composize.plans.results import ByArm, Curves, about
from composize.stats import marginal
from composize.stats.scenario import Scenario
from composize.stats.simulate import TooManyEvents

_POINTS = 49


class ArmPopulation(Curves):
    median_death: float | None = about("The population's median time to death.")
    median_first_event: float | None = about("The same for the first recurrence or death.")
    deaths_per_patient: float | None = about("The share who die during the trial.")
    first_events_per_patient: float | None = about("The share with any event during the trial.")
    recurrences_per_patient: float | None = about("During the trial.")
    recurrence_rate: float | None = about("Per patient-year of follow-up.")


class Population(ByArm[ArmPopulation]):
    derived: dict[str, float] = about("Inputs that were solved from others, by name.")
    time: list[float] = about("The times of the curves.")


def _arm(scenario: Scenario, treated: bool, year: float) -> ArmPopulation:
    time = np.linspace(0, scenario.censoring.longest, _POINTS)
    grid, per_patient, rate, cumulative = scenario.grid(1000), None, None, None
    with contextlib.suppress(TooManyEvents):  # only an unchecked formula takes such a scenario
        seen = marginal.seen_in_trial(scenario, treated, "recurrences", grid)
        per_patient = seen.events.sum()
        rate = per_patient / (seen.at_risk @ np.diff(grid)) * year
        by_grid = marginal.mean_recurrences(scenario, treated, grid)
        cumulative = np.interp(time, grid, by_grid).round(5)
    return ArmPopulation(
        survival=marginal.survival(scenario, treated, time).round(5),
        mean_recurrences=cumulative,
        median_death=marginal.population_median(scenario, treated, first_event=False),
        median_first_event=marginal.population_median(scenario, treated, first_event=True),
        deaths_per_patient=marginal.per_patient(scenario, treated, "deaths"),
        first_events_per_patient=marginal.per_patient(scenario, treated, "first"),
        recurrences_per_patient=per_patient,
        recurrence_rate=rate,
    )


@chunk
def population(design: ScenarioInputs) -> Population:
    scenario, derived = scenario_of(design), solved_inputs(design)
    if design.recurrence_rate:
        derived["recurrence_rate_time"] = rate_window(design)
    return Population(
        derived=derived,
        time=np.linspace(0, scenario.censoring.longest, _POINTS),
        control=_arm(scenario, False, design.year),
        treated=_arm(scenario, True, design.year),
    )
