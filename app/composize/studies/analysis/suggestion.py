"""A design from a pilot's estimates, offered only if it behaves like the pilot."""

import math
from collections.abc import Iterator

import numpy as np

from composize.stats import marginal
from composize.stats.curves import kaplan_meier, mean_recurrences
from composize.stats.simulate import Simulator
from composize.stats.streams import stream_for
from composize.stats.winratio.inference import estimate
from composize.stats.winratio.large_sample import twin_moments
from composize.stats.winratio.rules import LWR
from composize.stats.winratio.sweep import count_pairs
from composize.studies.analysis.dataset import Dataset
from composize.studies.analysis.inputs import Analysis
from composize.studies.analysis.joint_frailty import joint_frailty_analysis
from composize.studies.chunks import Json, Ledger, Task, chunk, task_on_rows
from composize.studies.design.assumptions import events_per_patient, scenario_of
from composize.studies.design.inputs import Design
from composize.studies.inputs import InvalidInput, within_bounds
from composize.studies.sizing import warning

_ESTIMATED: tuple[str, ...] = ("hr_recurrent", "hr_death", "median_recurrent", "median_death")
_ESTIMATED += ("frailty_variance", "frailty_association", "shape_recurrent", "shape_death")
_USUAL_ASSOCIATION = 1.0
# Gaps in the share who die: one that gets a warning, and one in the control arm that is too much.
_DEATHS_DIFFER, _DEATHS_TOO_FAR = 0.05, 0.08
_RECURRENCES_DIFFER, _FEW_RECURRENCES = 0.2, 0.1  # relative, and per patient
# The two win ratios come from the same data, so they differ by less than independent ones would.
_RATIOS_DIFFER, _SMALL_LOG_RATIO = 1.5, 0.05  # in the pilot's standard errors, and absolutely


def weibull_fit(inputs: Analysis, association: float | None) -> Task:
    """The unadjusted Weibull fit, which is the model that designs assume."""
    options = {"timescale": inputs.timescale, "association": association}
    return task_on_rows(
        joint_frailty_analysis, options=options | {"baseline": "weibull", "adjusted": False}
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _obstacle(weibull: Json) -> str:
    """Why a design cannot take this fit as it stands. The estimates hold only together."""
    if not weibull["converged"]:
        return "the unadjusted Weibull fit failed"
    if weibull["frailty_association"] is None:
        return "these data do not identify α"
    for name in _ESTIMATED:
        if within_bounds(Design, name, value := _rounded(weibull[name])) != value:
            return f"the estimate of {name}, {value:g}, is beyond what a design allows"
    return ""


def _ranges(weibull: Json) -> tuple[Json, list[Json]]:
    """The 95% intervals, as ranges to explore."""
    found = {name: weibull[f"{name}_ci"] for name in _ESTIMATED}
    wanted = {name: list(map(_rounded, ends)) for name, ends in found.items() if ends}
    ranges = {
        name: [within_bounds(Design, name, end) for end in ends] for name, ends in wanted.items()
    }
    cut = ", ".join(name for name in ranges if ranges[name] != wanted[name])
    message = f"The ranges offered for a sweep stop at what a design allows, for: {cut}."
    return ranges, [warning(None, "range_clipped", message)] if cut else []


@chunk
def pilot_beside_design(design: Json, rows: bytes) -> Json | None:
    """By the end of the design's follow-up. None if the design has too many events to simulate."""
    scenario, pilot = scenario_of(Design.restore(design)), Dataset.unpacked(rows).trial()
    if math.isinf(events := events_per_patient(scenario)):
        return None
    at, size = np.array([design["follow_up"]]), int(400_000 / (3 + events))
    twins = Simulator(scenario).twins(size, stream_for("suggestion"))
    found: Json = {"time": at[0], "pilot": {}, "design": {}}
    for arm, seen, simulated in zip(pilot._fields, pilot, twins, strict=True):
        survival = marginal.survival(scenario, arm == "treated", at)[0]
        found["pilot"][arm] = {
            "survival": kaplan_meier(seen.end, seen.died, at)[0],
            "recurrences": mean_recurrences(seen, at)[0],
            "deaths": seen.died.mean(),
        }
        found["design"][arm] = {
            "survival": survival,
            "recurrences": simulated.counts.mean(),
            "deaths": 1 - survival,
        }
    wins, (win, loss, *_) = estimate(count_pairs(pilot, LWR)), twin_moments(twins, LWR, 0.5)
    found["pilot"]["win_ratio"] = wins.win / wins.loss if wins.has_ratio else None
    found["pilot"]["se"] = wins.log_ratio_se if wins.has_ratio else None
    found["design"]["win_ratio"] = win / loss if win and loss else None
    return found


@chunk
def follow_up_for_deaths(design: Json, rows: bytes) -> float:
    """The fixed follow-up at which the design loses the same share of controls as the pilot."""
    scenario, pilot = scenario_of(Design.restore(design)), Dataset.unpacked(rows).trial().control
    times = np.linspace(0.01, 1, 200) * float(pilot.end.max())
    deaths = 1 - marginal.survival(scenario, False, times)
    return float(f"{np.interp(pilot.died.mean(), deaths, times):.3g}")


def _death_gap(check: Json, arm: str) -> tuple[float, str]:
    """The larger gap: in survival to the design's follow-up, or in the share seen to die."""
    design, pilot = check["design"][arm], check["pilot"][arm]
    gaps = [
        (
            abs(design[name] - pilot[name]),
            f"{words} in the {arm} arm is {design[name]:.0%} against the pilot's {pilot[name]:.0%}",
        )
        for name, words in (("survival", "survival"), ("deaths", "the share seen to die"))
    ]
    return max(gaps, key=lambda gap: round(gap[0], 9))


def _disagreements(check: Json) -> Iterator[str]:
    design, pilot = check["design"], check["pilot"]
    for arm in ("control", "treated"):
        gap, words = _death_gap(check, arm)
        if gap > (_DEATHS_DIFFER if arm == "control" else _DEATHS_TOO_FAR):
            yield words
        ours, theirs = design[arm]["recurrences"], pilot[arm]["recurrences"]
        if abs(ours - theirs) > max(_RECURRENCES_DIFFER * theirs, _FEW_RECURRENCES):
            yield f"recurrences per {arm} patient are {ours:.2f} against the pilot's {theirs:.2f}"
    ours, theirs = design["win_ratio"], pilot["win_ratio"]
    allowed = max(_RATIOS_DIFFER * (pilot["se"] or 0), _SMALL_LOG_RATIO)
    if ours and theirs and abs(math.log(ours / theirs)) > allowed:
        yield f"the win ratio is {ours:.2f} against the pilot's {theirs:.2f}"


def _design(inputs: Analysis, weibull: Json, follow_up: float) -> Json:
    design: Json = {"time_unit": inputs.time_unit, "timescale": inputs.timescale}
    design |= {name: _rounded(weibull[name]) for name in _ESTIMATED}
    design |= {"cap_type": "fixed", "cap": inputs.cap} if inputs.cap else {}
    return design | {"follow_up": follow_up, "follow_up_type": "fixed"}


def _checked(design: Json, ledger: Ledger) -> tuple[Json, Json | None]:
    """Where follow-up varied widely, its median can give the wrong number of deaths."""
    check = ledger.one(task_on_rows(pilot_beside_design, design=design))
    if check is None or (gap := _death_gap(check, "control")[0]) <= _DEATHS_DIFFER:
        return design, check and check | {"follow_up_from": "median"}
    matched = design | {"follow_up": ledger.one(task_on_rows(follow_up_for_deaths, design=design))}
    other = ledger.one(task_on_rows(pilot_beside_design, design=matched))
    if other and _death_gap(other, "control")[0] < gap:
        return matched, other | {"follow_up_from": "matched_deaths"}
    return design, check | {"follow_up_from": "median"}


def suggest(inputs: Analysis, follow_up: float, ledger: Ledger, result: Json) -> None:
    def decline(reason: str) -> None:
        result["warnings"].append(
            warning(None, "no_suggestion", f"No design is suggested: {reason}.")
        )

    weibull = ledger.one(weibull_fit(inputs, inputs.frailty_association))
    first_obstacle = _obstacle(weibull)
    if first_obstacle and inputs.frailty_association is None:
        weibull = ledger.one(weibull_fit(inputs, _USUAL_ASSOCIATION))
    if obstacle := _obstacle(weibull):
        return decline(obstacle)
    design = _design(inputs, weibull, follow_up)
    try:
        Design.read(design)
    except InvalidInput as error:
        return decline(f"its {error.problems[0].field} would be beyond what a design allows")
    design, check = _checked(design, ledger)
    if check is None:
        return decline("the estimates give more recurrences than can be simulated")
    result["suggestion_check"] = check
    gap, words = _death_gap(check, "control")
    if gap > _DEATHS_TOO_FAR:
        return decline(f"in one made from the estimates, {words}")
    result["suggested_design"] = design
    result["suggested_ranges"], notes = _ranges(weibull)
    if first_obstacle:
        message = f"The suggested design comes from a refit with α held at 1, as {first_obstacle}."
        notes.append(warning(None, "suggestion_refitted", message))
    if gaps := "; ".join(_disagreements(check)):
        message = f"The suggested design is unlike the pilot: {gaps}. Check it before you use it."
        notes.append(warning(None, "suggestion_differs", message))
    result["warnings"] += notes
    return None
