"""A hierarchy with its effects made larger or smaller, in proportion, or replaced by harm.

A ratio is raised to a power, and so is the ratio of two hazards, rates or odds. A difference in
means is multiplied. An early period's risks stay as entered: they are often a procedure's own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.levels import COUNTS
from composize.assumptions.hierarchy.model import cumulative_hazard, level_model
from composize.assumptions.hierarchy.planned_level import EFFECTS, PlannedLevel
from composize.formats import to_digits
from composize.kernels.arrays import Floats
from composize.plans.records import Json
from composize.stats.hierarchy.model import (
    CategoryModel,
    CountModel,
    NormalModel,
    TimeModel,
    shifted_odds,
)

_RATIOS = ("hazard_ratio", "rate_ratio", "odds_ratio")
# A log odds ratio of 1 moves a logistic variable by this many of its standard deviations.
SD_PER_LOG_RATIO = math.sqrt(3) / math.pi
_FURTHEST = 20.0  # the largest log odds ratio that is searched
_SAME_SHARE = 0.002  # shares this close differ only by their rounding


def _scaled(control: float, treated: float, multiple: float) -> float:
    """A hazard of 0 has no ratio, so there the difference is scaled."""
    if control > 0 and treated > 0:
        return control * math.exp(min(multiple * math.log(treated / control), 700))
    return max(control + multiple * (treated - control), 0.0)


def _tilted(control: Sequence[float], treated: Sequence[float], multiple: float) -> Floats:
    """Scale the log odds ratio between every two categories."""
    logs = np.log(np.maximum([control, treated], 1e-12))
    return np.asarray(special.softmax(logs[0] + multiple * (logs[1] - logs[0])))


def _treated_inputs(level: PlannedLevel, multiple: float) -> Iterator[tuple[str, float]]:
    yield from ((name, ratio**multiple) for name in _RATIOS if (ratio := getattr(level, name)))
    if level.treated_risk is not None:
        control, treated = map(cumulative_hazard, (level.control_risk, level.treated_risk))
        usual, early = map(cumulative_hazard, (level.early_control_risk, level.early_treated_risk))
        later = _scaled(control - usual, treated - early, multiple)
        yield "treated_risk", -math.expm1(-early - later)
    if level.treated_rate and level.control_rate:
        yield "treated_rate", _scaled(level.control_rate, level.treated_rate, multiple)
    if (yes := level.treated_probability) is not None:
        usual = level.control_probability or 0
        yield "treated_probability", _tilted([1 - usual, usual], [1 - yes, yes], multiple)[1]


def scaled_effects(design: HierarchyDesign, multiple: float, digits: int) -> Json:
    """The inputs to change, by their paths, for effects that are `multiple` times those entered."""
    changes: Json = {}
    if design.win_ratio:
        changes["win_ratio"] = to_digits(design.win_ratio**multiple, digits)
    for k, level in enumerate(design.levels or ()):
        own: Json = {name: to_digits(v, digits) for name, v in _treated_inputs(level, multiple)}
        if level.treated_probabilities and level.control_probabilities:
            tilted = _tilted(level.control_probabilities, level.treated_probabilities, multiple)
            own["treated_probabilities"] = tilted.round(digits + 1).tolist()
        if level.treated_mean is not None and level.control_mean is not None:
            difference = to_digits(multiple * (level.treated_mean - level.control_mean), digits)
            own["treated_mean"] = to_digits(level.control_mean + difference, 14)
        changes |= {f"levels.{k}.{name}": value for name, value in own.items()}
    return changes


def no_effect(level: PlannedLevel) -> Json:
    """Return the inputs that take away the effect, in any early period too.

    The treated arm keeps any standard deviation of its own, as it does in a check's null.
    """
    stated = {name: value for name, value in level.dump().items() if value is not None}
    controls = {name: name.replace("treated_", "control_") for name in stated if "treated_" in name}
    controls.pop("treated_sd", None)
    ratios = {name: 1 for name in _RATIOS if name in stated}
    return ratios | {name: stated[control] for name, control in controls.items()}


def level_benefit(level: PlannedLevel, design: HierarchyDesign) -> list[float]:
    """Positive where the treated fare better: in each period of a time, and at each category."""
    match model := level_model(level, design):
        case TimeModel():
            later = -np.subtract(*model.rates) * design.year
            higher = [later, -np.subtract(*model.early_hazards)]
        case CountModel():
            higher = [np.subtract(*model.rates) * design.year]
        case NormalModel():
            higher = [np.subtract(*model.means) / model.sds[1]]
        case CategoryModel():
            higher = list(-np.subtract(*np.cumsum(model.probabilities, axis=1))[:-1])
    return [float(level.direction * each) for each in higher]


def harm_inputs(level: PlannedLevel, harm: float) -> Json:
    """Return the inputs that make the treated arm the control arm, worse by this log ratio.

    A negative `harm` is a benefit. The treated arm keeps any standard deviation of its own.
    """
    towards_lower = math.exp(harm * level.direction)
    changes: Json = dict.fromkeys(EFFECTS.get(level.type, ()))
    if level.type == "time_to_event":
        changes["hazard_ratio"] = towards_lower
        if level.early_period:
            early = towards_lower * cumulative_hazard(level.early_control_risk)
            changes["early_treated_risk"] = -math.expm1(-min(early, 30))
    elif level.type in COUNTS:
        changes["rate_ratio"] = 1 / towards_lower
    elif level.type == "continuous":
        shift = harm * (level.sd or 0) * SD_PER_LOG_RATIO
        changes["treated_mean"] = (level.control_mean or 0) - level.direction * shift
    else:
        changes["odds_ratio"] = math.exp(-harm) if level.type == "ordinal" else 1 / towards_lower
    return changes


def _levelled(level: PlannedLevel, design: HierarchyDesign) -> list[float] | None:
    """Return an ordinal level's treated shares, moved by one odds ratio until wins equal losses.

    This takes away the effect and leaves the spread, as equal means do for a measure. Only the
    Finkelstein–Schoenfeld test needs it, because its variance assumes that the arms are alike.
    The answer is None where there is no spread to keep.
    """
    if design.win_test == "wald" or len(level.treated_probabilities or ()) < 3:
        return None
    model = level_model(level, design)
    assert isinstance(model, CategoryModel)
    treated, control = model.probabilities

    def lead(log_odds_ratio: float) -> float:
        moved = shifted_odds(treated, math.exp(log_odds_ratio))
        win, loss = replace(model, probabilities=(moved, control)).win_and_loss()
        return win - loss

    if lead(-_FURTHEST) * lead(_FURTHEST) >= 0:
        return None
    levelled = shifted_odds(treated, math.exp(optimize.brentq(lead, -_FURTHEST, _FURTHEST)))
    return None if np.allclose(levelled, control, atol=_SAME_SHARE) else levelled


def own_spreads(design: HierarchyDesign) -> list[bool]:
    """For each level, whether the arms still differ in their spread once the effect is gone."""
    return [
        level.treated_sd not in (None, level.sd) or bool(_levelled(level, design))
        for level in design.levels or ()
    ]


def with_harm(design: HierarchyDesign, harms: Sequence[float]) -> HierarchyDesign:
    """Return the design in which treatment only makes each level worse, by its own log ratio."""
    levels = []
    for level, harm in zip(design.levels or (), harms, strict=True):
        changes = harm_inputs(level, harm)
        if shares := _levelled(level, design):
            worse = shifted_odds(shares, math.exp(-harm * level.direction))
            changes = {"treated_probabilities": worse}
        levels.append(level.model_copy(update=changes))
    return design.model_copy(update={"levels": levels})
