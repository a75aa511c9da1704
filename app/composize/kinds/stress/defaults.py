"""The scenarios that a stress test has unless it is given others."""

import math
from collections.abc import Iterator

from composize.assumptions.hierarchy.effects import (
    harm_inputs,
    level_benefit,
    no_effect,
    scaled_effects,
)
from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.levels import COUNTS
from composize.assumptions.hierarchy.planned_level import EFFECTS, PlannedLevel
from composize.formats import as_typed, to_digits
from composize.kinds.questions.variables import value_at
from composize.kinds.stress.changes import under
from composize.methods.registry import AnyDesign, Design, methods_of
from composize.plans.inputs import InvalidInput
from composize.plans.records import Json

AS_PLANNED = "As planned"
_NO_EFFECT, _WEAKER, _FEWER = "No effect", "A quarter less effect", "A quarter fewer events"
_NOT_ON_DEATH = "No effect on death"
_LEFT, _HARM, _LEAVING, _DIGITS = 0.75, 1.3, 0.1, 4
_Named = Iterator[tuple[str, Json]]


def _short(value: float) -> float:
    return to_digits(value, _DIGITS)


def _lower_risk(risk: float) -> float:
    """That of a hazard a quarter lower."""
    return _short(1 - (1 - risk) ** _LEFT)


def _leaving(what: str, **shares: float | None) -> tuple[str, Json]:
    more = {n: _short(s + (1 - s) * _LEAVING) for n, s in shares.items() if s is not None}
    return f"{'A further ' * any(shares.values())}{_LEAVING:.0%} a year {what}", more


def _fewer_events(design: Design) -> Json:
    changes = {
        f"median_{outcome}": _short(median / _LEFT ** (1 / getattr(design, f"shape_{outcome}")))
        for outcome in ("recurrent", "death")
        if (median := getattr(design, f"median_{outcome}"))
    }
    rates = ("recurrence_rate", "gumbel_death_rate", "gumbel_event_rate")
    changes |= {n: _short(_LEFT * rate) for n in rates if (rate := getattr(design, n))}
    risks = ("death_risk", "composite_risk_per_year")
    return changes | {n: _lower_risk(risk) for n in risks if (risk := getattr(design, n))}


def _more_frailty(design: Design) -> tuple[str, Json]:
    if (factor := design.variance_factor or 1) > 1:
        return "Excess variance doubled", {"variance_factor": to_digits(2 * factor - 1, 12)}
    if theta := design.frailty_variance:
        return "Frailty variance θ doubled", {"frailty_variance": 2 * theta}
    return "Frailty variance θ of 0.5", {"frailty_variance": 0.5}


def _delay(design: Design) -> tuple[str, Json]:
    """Three months, or a quarter of the follow-up that a delay has left if that is less."""
    left = design.censoring.longest - design.effect_delay
    more = to_digits(min(design.year, left) / 4, 2)
    unit = design.time_unit.removesuffix("s" * (more == 1))
    label = f"Effect delayed by {'a further ' * bool(design.effect_delay)}{as_typed(more)} {unit}"
    return label, {"effect_delay": to_digits(design.effect_delay + more, 12)}


def _of_scenario(design: Design) -> _Named:
    ratios = {name: getattr(design, name) for method in design.chosen for name in method.ratios}
    exactly = {"effect_scale": "conditional"}  # a population's ratio of 1 can hide an effect
    yield _NO_EFFECT, dict.fromkeys(ratios, 1) | (exactly if set(ratios.values()) != {1} else {})
    yield _WEAKER, {name: _short(ratio**_LEFT) for name, ratio in ratios.items() if ratio < 1}
    yield _FEWER, _fewer_events(design)
    if design.has_scenario:
        yield _more_frailty(design)
    if design.has_scenario and set(ratios.values()) != {1}:
        yield _delay(design)
        yield _leaving("stop treatment", discontinuation_per_year=design.discontinuation_per_year)
    if "hr_death" in ratios:
        yield _NOT_ON_DEATH, {"hr_death": 1}
        helps = design.hr_recurrent if (design.hr_recurrent or 1) < 1 else _short(1 / _HARM)
        yield "Harm on death, benefit on recurrences", {"hr_recurrent": helps, "hr_death": _HARM}
        harm = {"hr_recurrent": 1, "hr_death": _HARM} | exactly
        yield "Harm on death, no effect on recurrences", harm


def _fewer_at(level: PlannedLevel) -> Json:
    given = level.dump().items()
    risks = {n: _lower_risk(risk) for n, risk in given if n.endswith("_risk") and risk}
    return risks | {n: _short(_LEFT * rate) for n, rate in given if n.endswith("_rate") and rate}


def _harm_at(level: PlannedLevel) -> Json:
    changes = no_effect(level)
    if not level.fatal:
        return changes
    kept = {name: value for name, value in changes.items() if name not in EFFECTS[level.type]}
    return kept | {"odds_ratio" if level.type == "binary" else "hazard_ratio": _HARM}


def _moved(level: PlannedLevel, ratio: float) -> Json:
    """Return the inputs that make treatment this many times worse than control at a level."""
    changes = harm_inputs(level, math.log(ratio))
    return {name: to_digits(value, 6) for name, value in changes.items() if value is not None}


def _mixed(design: HierarchyDesign) -> tuple[str, list[Json]]:
    """Harm on death, or else at the top level, and at the others a benefit: the planned if any."""
    levels = design.levels or []
    harmed = [level.fatal for level in levels]
    label = "Harm on death, benefit on the rest"
    if all(harmed) or not any(harmed):
        harmed = [k == 0 for k in range(len(levels))]
        label = "Harm at the top level, benefit on the rest"
    rest = [level for level, is_harmed in zip(levels, harmed, strict=True) if not is_harmed]
    has_benefit = any(max(level_benefit(level, design)) > 0 for level in rest)
    changes = []
    for level, is_harmed in zip(levels, harmed, strict=True):
        if is_harmed:
            changes.append(_moved(level, _HARM))
        else:
            changes.append({} if has_benefit else _moved(level, 1 / _HARM))
    return label, changes


def _more_dispersion(levels: list[PlannedLevel]) -> tuple[str, list[Json]]:
    if any(level.dispersion for level in levels):
        doubled = [{"dispersion": 2 * k.dispersion} if k.dispersion else {} for k in levels]
        return "Dispersion doubled", doubled
    return "Dispersion of 0.5", [{"dispersion": 0.5} if k.type in COUNTS else {} for k in levels]


def _of_hierarchy(design: HierarchyDesign) -> _Named:
    levels = design.levels or []

    def at_levels(each: list[Json]) -> Json:
        return {f"levels.{k}.{n}": v for k, own in enumerate(each) for n, v in own.items()}

    yield _NO_EFFECT, at_levels(list(map(no_effect, levels)))
    yield _WEAKER, scaled_effects(design, _LEFT, _DIGITS)
    yield _FEWER, at_levels(list(map(_fewer_at, levels)))
    label, changes = _more_dispersion(levels)
    yield label, at_levels(changes)
    spreads = ({"sd": k.sd, "treated_sd": k.treated_sd}.items() for k in levels)
    wider = [{name: _short(1.25 * sd) for name, sd in own if sd} for own in spreads]
    yield "Standard deviations a quarter larger", at_levels(wider)
    if design.is_timed:
        usual, treated = design.dropout_per_year, design.treated_dropout_per_year
        yield _leaving("drop out", dropout_per_year=usual, treated_dropout_per_year=treated)
    fatal = [level.fatal for level in levels]
    if any(fatal) and not all(fatal):
        yield _NOT_ON_DEATH, at_levels([no_effect(k) if k.fatal else {} for k in levels])
    if len(levels) > 1:
        label, changes = _mixed(design)
        yield label, at_levels(changes)
    if any(fatal):
        label = "Harm on death" + ", no effect on the rest" * (not all(fatal))
        yield label, at_levels(list(map(_harm_at, levels)))


def _can_be_run(design: AnyDesign, changes: Json) -> bool:
    for method in methods_of(design):
        try:
            return bool(under(method, changes))
        except InvalidInput:
            continue
    return False


def default_scenarios(design: AnyDesign) -> dict[str, Json]:
    """Without those that would change nothing, repeat another, or pass a limit."""
    inputs = design.dump()
    scenarios: dict[str, Json] = {AS_PLANNED: {}}
    named = _of_scenario(design) if isinstance(design, Design) else _of_hierarchy(design)
    for label, wanted in named:
        changes = {path: v for path, v in wanted.items() if v != value_at(inputs, path)}
        if changes not in scenarios.values() and _can_be_run(design, changes):
            scenarios[label] = changes
    return scenarios
