"""Turn a hierarchy's clinical inputs into the distributions that the numerics use."""

import functools
import json
import math

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.levels import COUNTS
from composize.assumptions.hierarchy.planned_level import PlannedLevel
from composize.plans.records import Json
from composize.stats.hierarchy.model import (
    CategoryModel,
    CountModel,
    Hierarchy,
    LevelModel,
    NormalModel,
    TimeModel,
    shifted_odds,
)


def cumulative_hazard(risk: float | None) -> float:
    return -math.log1p(-(risk or 0))


def _time_model(level: PlannedLevel, common: Json) -> TimeModel:
    early = (
        cumulative_hazard(level.early_treated_risk),
        cumulative_hazard(level.early_control_risk),
    )
    period = level.early_period or 0
    later = (level.risk_time or 0) - period
    control = (cumulative_hazard(level.control_risk) - early[1]) / later
    treated = (cumulative_hazard(level.treated_risk) - early[0]) / later
    rates = (control * level.hazard_ratio if level.hazard_ratio else treated, control)
    return TimeModel(rates=rates, early_period=period, early_hazards=early, **common)


def _probabilities(level: PlannedLevel) -> tuple[list[float], list[float]]:
    def of(arm: str) -> list[float]:
        yes, chances = getattr(level, f"{arm}_probability"), getattr(level, f"{arm}_probabilities")
        return [chance / sum(chances) for chance in chances] if chances else [1 - yes, yes]

    if level.odds_ratio is None:
        return of("treated"), of("control")
    towards_higher = level.odds_ratio ** (level.direction if level.type == "ordinal" else 1)
    return shifted_odds(of("control"), towards_higher), of("control")


def level_model(level: PlannedLevel, design: HierarchyDesign) -> LevelModel:
    common: Json = {"direction": level.direction, "margin": level.margin, "fatal": level.fatal}
    if level.type == "time_to_event":
        return _time_model(level, common)
    if level.type in COUNTS:
        treated, control = (rate / design.year for rate in level.rates_per_year)
        common |= {"shared_follow_up": level.type == "recurrent", "tie_break": level.tie_break}
        return CountModel(rates=(treated, control), dispersion=level.dispersion or 0.0, **common)
    common |= {
        "assessed_at": design.assessment_time(level),
        "missing": level.missing,
    }
    if level.type == "continuous":
        assert level.sd and level.treated_mean is not None and level.control_mean is not None
        sds = (level.treated_sd or level.sd, level.sd)
        return NormalModel(means=(level.treated_mean, level.control_mean), sds=sds, **common)
    return CategoryModel(probabilities=_probabilities(level), **common)


@functools.lru_cache(maxsize=16)
def _hierarchy(inputs: str) -> Hierarchy:
    design = HierarchyDesign.restore(json.loads(inputs))
    levels = [level_model(level, design) for level in design.levels or ()]
    return Hierarchy(levels, design.correlation_matrix, design.censoring)


def hierarchy_of(design: HierarchyDesign) -> Hierarchy:
    """The same object for the same design, so that its score maps are worked out once."""
    return _hierarchy(json.dumps(design.dump()))
