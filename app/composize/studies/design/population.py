"""What a design's inputs imply for the patients: the preview beside the sizes."""

from dataclasses import replace

import numpy as np

from composize.stats import marginal
from composize.stats.scenario import Censoring, Scenario
from composize.stats.simulate import Simulator, TooManyEvents
from composize.stats.streams import stream_for
from composize.studies.chunks import Json, chunk
from composize.studies.design.assumptions import events_per_patient, rate_window, scenario_of
from composize.studies.design.inputs import Design
from composize.studies.limits import MAX_EVENTS_PER_PATIENT

_POINTS = 49


def _arm(scenario: Scenario, treated: bool, year: float) -> Json:
    time = np.linspace(0, scenario.censoring.longest, _POINTS)
    arm: Json = {
        "survival": marginal.survival(scenario, treated, time).round(5),
        "median_death": marginal.population_median(scenario, treated, first_event=False),
        "median_first_event": marginal.population_median(scenario, treated, first_event=True),
        "deaths_per_patient": marginal.observed_share(scenario, treated, first_event=False),
        "first_events_per_patient": marginal.observed_share(scenario, treated, first_event=True),
    }
    size = int(250_000 / (2 + min(events_per_patient(scenario), MAX_EVENTS_PER_PATIENT)))
    stream, limit = stream_for("population"), 5 * size * MAX_EVENTS_PER_PATIENT
    uncensored = replace(scenario, censoring=Censoring(scenario.censoring.longest))
    try:
        seen = Simulator(scenario).cohort(treated, size, stream, limit // 2)
        arm["recurrences_per_patient"] = len(seen.times) / size
        arm["recurrence_rate"] = len(seen.times) / seen.end.sum() * year
        followed = Simulator(uncensored).cohort(treated, size // 4, stream, limit // 4)
        counts = np.histogram(followed.times, _POINTS - 1, (0, time[-1]))[0]
        arm["mean_recurrences"] = (np.r_[0, np.cumsum(counts)] / followed.size).round(5)
    except TooManyEvents:  # only Schoenfeld's formula can be asked of such a scenario
        pass
    return dict.fromkeys(("recurrences_per_patient", "recurrence_rate", "mean_recurrences")) | arm


@chunk
def population(design: Json) -> Json:
    inputs = Design.restore(design)
    scenario = scenario_of(inputs)
    derived: Json = {}
    if inputs.recurrence_rate:
        derived["median_recurrent"] = scenario.recurrence.median
        derived["recurrence_rate_time"] = rate_window(inputs)
    if inputs.death_risk:
        derived["median_death"] = scenario.death.median
    return {
        "derived": derived,
        "time": np.linspace(0, scenario.censoring.longest, _POINTS),
        "control": _arm(scenario, False, inputs.year),
        "treated": _arm(scenario, True, inputs.year),
    }
