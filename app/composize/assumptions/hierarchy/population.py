"""What a hierarchy's inputs imply: each level as a very large trial would report it."""

import math

import numpy as np

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.model import hierarchy_of
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.plans.chunks import chunk
from composize.plans.records import Record
from composize.plans.results import ByArm, about
from composize.stats.curves import kaplan_meier
from composize.stats.hierarchy.simulate import HierarchySimulator, Observed, Times
from composize.stats.trial import Cohort

_PATIENTS, _EVENTS = 2**17, 2**20  # at most, in each arm


class ArmLevel(Record):
    """The figures that go with the level's type."""

    risk: float | None = about("Kaplan–Meier, with other deaths as censoring.", None)
    risk_time: float | None = about("The time that the risk refers to.", None)
    with_event: float | None = about("The share seen to have the event.", None)
    rate: float | None = about("Events per patient-year alive.", None)
    events_per_patient: float | None = about("During the trial.", None)
    assessed: float | None = about("The share with a value.", None)
    mean: float | None = about("Among those assessed.", None)
    sd: float | None = about("Among those assessed.", None)
    probability: float | None = about("Of a yes, among those assessed.", None)
    probabilities: list[float] | None = about("Of each category, among those assessed.", None)


class LevelPopulation(ByArm[ArmLevel]):
    name: str = about("The level's name.")


class HierarchyPopulation(Record):
    patients_per_arm: int = about("In the simulated trial behind these figures.")
    levels: list[LevelPopulation] = about("Each level as that trial reports it.")


def _measure(level: PlannedLevel, values: Floats) -> ArmLevel:
    seen = values[~np.isnan(values)]
    assessed = len(seen) / len(values)
    if not len(seen):
        return ArmLevel(assessed=assessed)
    if level.type == "continuous":
        return ArmLevel(assessed=assessed, mean=seen.mean(), sd=seen.std())
    if level.type == "binary":
        return ArmLevel(assessed=assessed, probability=seen.mean())
    counts = np.bincount(seen.astype(int), minlength=len(level.control_probabilities or ()))
    return ArmLevel(assessed=assessed, probabilities=counts / len(seen))


def _arm(design: HierarchyDesign, level: PlannedLevel, seen: Observed, arm: slice) -> ArmLevel:
    if isinstance(seen, Times):
        by = min(level.risk_time or 0, design.censoring.longest)
        free = kaplan_meier(seen.time[arm], seen.happened[arm], np.array([by]))[0]
        return ArmLevel(risk=1 - free, risk_time=by, with_event=seen.happened[arm].mean())
    if isinstance(seen, Cohort):
        events, at_risk = int(seen.counts[arm].sum()), float(seen.end[arm].sum())
        rate = events / at_risk * design.year if at_risk else None
        return ArmLevel(rate=rate, events_per_patient=seen.counts[arm].mean())
    return _measure(level, seen[arm])


@chunk
def hierarchy_population(design: HierarchyDesign) -> HierarchyPopulation:
    levels, years = design.levels or [], design.censoring.longest / design.year
    events = 1 + years * sum(max(level.rates_per_year) for level in levels)
    size = min(_PATIENTS, 2 ** int(math.log2(_EVENTS / events)))
    simulator = HierarchySimulator(hierarchy_of(design))
    observed = simulator.observed_twins(simulator.twin_draws(size, stream_for("population")))
    reported = [
        LevelPopulation(
            name=level.label,
            treated=_arm(design, level, seen, slice(size)),
            control=_arm(design, level, seen, slice(size, None)),
        )
        for level, seen in zip(levels, observed, strict=True)
    ]
    return HierarchyPopulation(patients_per_arm=size, levels=reported)
