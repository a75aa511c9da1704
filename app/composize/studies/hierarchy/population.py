"""What a hierarchy's inputs imply: each level as a very large trial would report it."""

import math

import numpy as np

from composize.stats.arrays import Floats
from composize.stats.curves import kaplan_meier
from composize.stats.hierarchy.simulate import HierarchySimulator, Observed, Times
from composize.stats.streams import stream_for
from composize.stats.trial import Cohort
from composize.studies.chunks import Json, chunk
from composize.studies.hierarchy.assumptions import hierarchy_of
from composize.studies.hierarchy.design_inputs import HierarchyDesign, PlannedLevel

_PATIENTS, _EVENTS = 2**17, 2**20  # at most, in each arm


def _measure(level: PlannedLevel, values: Floats) -> Json:
    seen = values[~np.isnan(values)]
    figures: Json = {"assessed": len(seen) / len(values)}
    if not len(seen):
        return figures
    if level.type == "continuous":
        return figures | {"mean": seen.mean(), "sd": seen.std()}
    if level.type == "binary":
        return figures | {"probability": seen.mean()}
    counts = np.bincount(seen.astype(int), minlength=len(level.control_probabilities or ()))
    return figures | {"probabilities": counts / len(seen)}


def _arm(design: HierarchyDesign, level: PlannedLevel, seen: Observed, arm: slice) -> Json:
    if isinstance(seen, Times):
        by = min(level.risk_time or 0, design.censoring.longest)
        free = kaplan_meier(seen.time[arm], seen.happened[arm], np.array([by]))[0]
        return {"risk": 1 - free, "risk_time": by, "with_event": seen.happened[arm].mean()}
    if isinstance(seen, Cohort):
        events, at_risk = int(seen.counts[arm].sum()), float(seen.end[arm].sum())
        rate = events / at_risk * design.year if at_risk else None
        return {"rate": rate, "events_per_patient": seen.counts[arm].mean()}
    return _measure(level, seen[arm])


@chunk
def hierarchy_population(design: Json) -> Json:
    inputs = HierarchyDesign.restore(design)
    levels, years = inputs.levels or [], inputs.censoring.longest / inputs.year
    events = 1 + years * sum(max(level.rates_per_year) for level in levels)
    size = min(_PATIENTS, 2 ** int(math.log2(_EVENTS / events)))
    simulator = HierarchySimulator(hierarchy_of(inputs))
    observed = simulator.observed_twins(size, stream_for("population"))
    arms = {"treated": slice(size), "control": slice(size, None)}
    return {
        "patients_per_arm": size,
        "levels": [
            {"name": level.label}
            | {name: _arm(inputs, level, seen, arm) for name, arm in arms.items()}
            for level, seen in zip(levels, observed, strict=True)
        ],
    }
