"""What a design's inputs imply for the patients: the preview beside the sizes."""

import contextlib
from dataclasses import replace

import numpy as np

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import events_per_patient, rate_window, scenario_of
from composize.kernels.streams import stream_for
from composize.plans.chunks import chunk
from composize.plans.limits import MAX_EVENTS_PER_PATIENT
from composize.plans.results import ByArm, Curves, about
from composize.stats import marginal
from composize.stats.scenario import Censoring, Scenario
from composize.stats.simulate import Simulator, TooManyEvents

_POINTS = 49


class ArmPopulation(Curves):
    median_death: float | None = about("The population's median time to death.")
    median_first_event: float | None = about("The same for the first recurrence or death.")
    deaths_per_patient: float | None = about("The share who die during the trial.")
    first_events_per_patient: float | None = about("The share with any event during the trial.")
    recurrences_per_patient: float | None = about("During the trial.")
    recurrence_rate: float | None = about("Per patient-year of follow-up.")


class Population(ByArm[ArmPopulation]):
    derived: dict[str, float] = about("Inputs that were solved from a risk or a rate, by name.")
    time: list[float] = about("The times of the curves.")


def _arm(scenario: Scenario, treated: bool, year: float) -> ArmPopulation:
    time = np.linspace(0, scenario.censoring.longest, _POINTS)
    size = int(250_000 / (2 + min(events_per_patient(scenario), MAX_EVENTS_PER_PATIENT)))
    stream, limit = stream_for("population"), 5 * size * MAX_EVENTS_PER_PATIENT
    uncensored = replace(scenario, censoring=Censoring(scenario.censoring.longest))
    per_patient = rate = cumulative = None
    with contextlib.suppress(TooManyEvents):  # only an unchecked formula takes such a scenario
        seen = Simulator(scenario).cohort(treated, size, stream, limit // 2)
        per_patient, rate = len(seen.times) / size, len(seen.times) / seen.end.sum() * year
        followed = Simulator(uncensored).cohort(treated, size // 4, stream, limit // 4)
        counts = np.histogram(followed.times, _POINTS - 1, (0, time[-1]))[0]
        cumulative = (np.r_[0, np.cumsum(counts)] / followed.size).round(5)
    return ArmPopulation(
        survival=marginal.survival(scenario, treated, time).round(5),
        mean_recurrences=cumulative,
        median_death=marginal.population_median(scenario, treated, first_event=False),
        median_first_event=marginal.population_median(scenario, treated, first_event=True),
        deaths_per_patient=marginal.observed_share(scenario, treated, first_event=False),
        first_events_per_patient=marginal.observed_share(scenario, treated, first_event=True),
        recurrences_per_patient=per_patient,
        recurrence_rate=rate,
    )


@chunk
def population(design: ScenarioInputs) -> Population:
    scenario, derived = scenario_of(design), {}
    if design.recurrence_rate:
        derived["median_recurrent"] = scenario.recurrence.median
        derived["recurrence_rate_time"] = rate_window(design)
    if design.death_risk:
        derived["median_death"] = scenario.death.median
    return Population(
        derived=derived,
        time=np.linspace(0, scenario.censoring.longest, _POINTS),
        control=_arm(scenario, False, design.year),
        treated=_arm(scenario, True, design.year),
    )
