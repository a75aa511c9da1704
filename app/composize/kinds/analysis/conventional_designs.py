"""Designs from a pilot's conventional analyses, with their figures as a paper would print them."""

import math

import numpy as np

from composize.assumptions.scenario.model import events_per_patient, scenario_of
from composize.formats import to_digits
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.analysis.results import Conventional, ConventionalDesigns
from composize.methods.registry import Design
from composize.plans.chunks import chunk
from composize.plans.inputs import InvalidInput
from composize.plans.records import Json
from composize.stats.curves import kaplan_meier
from composize.stats.trial import Cohort


def _risk(cohort: Cohort, by: float) -> float:
    return 1 - float(kaplan_meier(cohort.end, cohort.died, np.array([by]))[0])


def _excess_variance(dataset: Dataset) -> float:
    """θ by moments, as LWYY's sandwich sees it. A few patients with many events put it above k."""
    counts = dataset.cohort.counts
    means = np.concatenate([arm.end * len(arm.times) / arm.end.sum() for arm in dataset.trial()])
    return float(((counts - means) ** 2 - counts).sum() / (means**2).sum())


def _by_rate_ratio(
    inputs: Analysis, fits: Conventional, dataset: Dataset, time: float, association: float | None
) -> Json:
    """The rate is among the living, up to the design's follow-up. A cap hides it."""
    if not (fits.lwyy and fits.negative_binomial) or inputs.cap or dataset.facts["apparent_cap"]:
        return {}
    followed = dataset.cut(time).trial().control
    design: Json = {
        "methods": ["lwyy", "negative_binomial"],
        "effect_scale": "population",
        "hr_recurrent": fits.lwyy.ratio,
        "recurrence_rate": len(followed.times) * inputs.year / max(followed.end.sum(), 1e-300),
        "recurrence_rate_time": time,
        "frailty_variance": max(fits.negative_binomial.dispersion or 0, _excess_variance(dataset)),
        "death_risk": 0,
    }
    if not dataset.cohort.died.any():
        return design
    deaths = {"death_risk": _risk(dataset.trial().control, time), "death_risk_time": time}
    if association is not None:
        deaths["frailty_association"] = association
    return design | deaths | {"hr_death": fits.death.ratio} if fits.death else {}


def _by_first_event(inputs: Analysis, fits: Conventional, dataset: Dataset, time: float) -> Json:
    """A constant hazard that gives the control arm's risk by the design's follow-up."""
    if not fits.first_event:
        return {}
    risk = _risk(dataset.trial().control.first_events(), time)
    return {
        "methods": ["schoenfeld"],
        "composite_hr": fits.first_event.ratio,
        "composite_risk_per_year": 1 - (1 - risk) ** (inputs.year / time),
    }


def _if_allowed(design: Json) -> Design | None:
    """A risk near 1 needs its digits from the other end."""
    shown = {name: to_digits(v, 4) if isinstance(v, float) else v for name, v in design.items()}
    if (risk := design.get("composite_risk_per_year", 0)) > 0.9:
        shown["composite_risk_per_year"] = round(1 - to_digits(1 - risk, 4), 15)
    try:
        read = Design.read(shown)
        if read.has_scenario and math.isinf(events_per_patient(scenario_of(read))):
            return None
    except InvalidInput:
        return None
    return Design.restore(shown)


@chunk
def conventional_designs(
    inputs: Analysis, fits: Conventional, follow_up: float, association: float | None, rows: bytes
) -> ConventionalDesigns:
    """Return the designs. `fits` are unadjusted, as a design's ratios are.

    `association` is the pilot's α, if it has one. It decides how fast death removes the patients
    with the most recurrences, and so how much the counts vary.
    """
    if follow_up <= 0:
        return ConventionalDesigns(rate_ratio=None, first_event=None)
    dataset = Dataset.unpacked(rows)
    trial = {"time_unit": inputs.time_unit, "follow_up": follow_up, "follow_up_type": "fixed"}
    rates = _by_rate_ratio(inputs, fits, dataset, follow_up, association)
    first = _by_first_event(inputs, fits, dataset, follow_up)
    return ConventionalDesigns(
        rate_ratio=_if_allowed(trial | rates) if rates else None,
        first_event=_if_allowed(trial | first) if first else None,
    )
