"""Turn a design's inputs into the scenario that the numerics use."""

import functools
from dataclasses import replace

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.kernels.streams import stream_for
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.limits import MAX_EVENTS_PER_PATIENT
from composize.stats.calibrate import Unreachable, death_median_for, recurrence_median_for
from composize.stats.scenario import Baseline, Cap, Censoring, Scenario
from composize.stats.simulate import Simulator, TooManyEvents

_PILOT = 1000
_death_median = functools.lru_cache(maxsize=512)(death_median_for)
_recurrence_median = functools.lru_cache(maxsize=512)(recurrence_median_for)


def rate_window(design: ScenarioInputs) -> float:
    """The time over which the entered recurrence rate holds."""
    return design.recurrence_rate_time or design.death_risk_time or design.year


def _control_arm(design: ScenarioInputs, log_logistic: bool) -> Scenario:
    """The patients alone, with any medians solved for. It does not depend on the trial."""
    arm = Scenario(
        Baseline(design.median_recurrent or 1.0, design.shape_recurrent, log_logistic),
        Baseline(design.median_death or 1.0, design.shape_death, log_logistic),
        Censoring(1.0),
        frailty_variance=design.frailty_variance or 0.0,
        frailty_association=design.frailty_association,
        gap_time=design.timescale == "gap",
        cap=Cap(design.cap_type, design.cap or 0, design.cap_max or 0),
    )
    field = "death_risk"
    try:
        if design.death_risk and design.death_risk_time:
            median = _death_median(arm, design.death_risk, design.death_risk_time)
            arm = replace(arm, death=arm.death._replace(median=median))
        field = "recurrence_rate"
        if design.recurrence_rate:
            rate, window = design.recurrence_rate / design.year, rate_window(design)
            if rate * window > MAX_EVENTS_PER_PATIENT:
                raise Unreachable(f"The limit is {MAX_EVENTS_PER_PATIENT} recurrences a patient.")
            median = _recurrence_median(arm, rate, window)
            arm = replace(arm, recurrence=arm.recurrence._replace(median=median))
    except Unreachable as error:
        raise InvalidInput([Problem(field, str(error))]) from None
    return arm


def scenario_of(design: ScenarioInputs, log_logistic: bool = False) -> Scenario:
    return replace(
        _control_arm(design, log_logistic),
        censoring=design.censoring,
        hr_recurrent=design.hr_recurrent or 1.0,
        hr_death=design.hr_death or 1.0,
    )


@functools.lru_cache(maxsize=1024)
def events_per_patient(scenario: Scenario) -> float:
    """Roughly, in the busier arm, from a small pilot; infinite past the limit."""
    simulator, limit = Simulator(scenario), _PILOT * MAX_EVENTS_PER_PATIENT
    try:
        cohorts = [
            simulator.cohort(arm, _PILOT, stream_for("pilot"), limit) for arm in (False, True)
        ]
    except TooManyEvents:
        return float("inf")
    return max(len(cohort.times) for cohort in cohorts) / _PILOT


def explosion(design: ScenarioInputs) -> Problem:
    """What to say when `events_per_patient` is past the limit."""
    return Problem(
        "recurrence_rate" if design.recurrence_rate else "median_recurrent",
        f"These inputs give over {MAX_EVENTS_PER_PATIENT} recurrences a patient, which is the "
        "limit. Check this value, its time unit, the shape and the follow-up, or set a cap.",
    )
