"""At a fixed number of patients, solve for the effect or the follow-up that gives the power."""

import math
from collections.abc import Callable, Iterator
from typing import Literal

from scipy import optimize

from composize.studies.chunks import Json, Ledger, side_by_side
from composize.studies.design.inputs import Design
from composize.studies.design.plan import general_warnings
from composize.studies.inputs import Problem, described
from composize.studies.planning.cells import Question, size_variation
from composize.studies.sizing import warning

Unknown = Literal["effect", "hr_recurrent", "hr_death", "follow_up"]
UNKNOWN_LABELS = {
    "effect": "The smallest effect",
    "hr_recurrent": "The recurrence hazard ratio alone",
    "hr_death": "The death hazard ratio alone",
    "follow_up": "The follow-up needed",
}
LONGEST_YEARS = 50
_STRONGEST = -math.log(0.01)
_NEAR, _CLOSE_ENOUGH = 0.05, 2e-4  # in power
# A solution has no size, so a design's warnings about its size do not carry over.
_ABOUT_SIZE = ("no_finite_size", "too_large", "imprecise", "harm")
_COUNTS_HARM = (
    "One hazard ratio is harmful, and the joint test counts that as evidence, so its power is not"
    " that of showing a benefit. Set jfm_test to recurrent or death, and solve again."
)


class Solve(Question):
    unknown: Unknown = described(..., "Solve for", "What to find.", labels=UNKNOWN_LABELS)

    def conflicts(self) -> Iterator[Problem]:
        if self.design.n is None:
            yield Problem("design.n", "This is required: it is the size to solve at.")


class _Search:
    """Power along one path through the inputs, for one method."""

    def __init__(
        self, design: Design, method: str, ledger: Ledger, path: Callable[[float], Json]
    ) -> None:
        self.design, self._method, self._ledger, self._path = design, method, ledger, path
        self.powers: dict[float, float] = {}

    def changes(self, step: float) -> Json:
        return {name: float(f"{value:.5g}") for name, value in self._path(step).items()}

    def cell(self, step: float, rough: bool) -> Json:
        return size_variation(self.design, self.changes(step), [self._method], self._ledger, rough)

    def _power(self, step: float, rough: bool) -> float:
        """Power to find harm does not count."""
        entry = self.cell(step, rough)["methods"][self._method]
        return entry["power_at_n"] if entry["detects"] == "benefit" else 0.0

    def surplus(self, step: float) -> float:
        """Power less the target. Far from the target, a rough figure is enough."""
        power = self._power(step, rough=True)
        if abs(power - self.design.power) < _NEAR:
            power = self._power(step, rough=False)
        self.powers[step], surplus = power, power - self.design.power
        return 0.0 if abs(surplus) < _CLOSE_ENOUGH else surplus

    def first_crossing(self, ladder: list[float]) -> tuple[str, float]:
        """Power need not keep rising, so climb from the bottom, and look again near its peak."""
        if self.surplus(ladder[0]) >= 0:
            return "already_enough", ladder[0]
        reached = next((step for step in ladder if self.surplus(step) >= 0), None)
        for _ in range(2 if reached is None else 0):
            tried = sorted(self.powers)
            peak = tried.index(max(tried, key=self.powers.__getitem__))
            beside = [(tried[peak] + other) / 2 for other in tried[max(peak - 1, 0) : peak + 2]]
            reached = reached or next((step for step in beside if self.surplus(step) >= 0), None)
        if reached is None:
            return "unreachable", max(self.powers, key=self.powers.__getitem__)
        below = max(step for step in self.powers if step < reached)
        return "solved", optimize.brentq(self.surplus, below, reached, rtol=5e-4, disp=False)


def _effect_path(
    design: Design, method: str, unknown: str
) -> tuple[Callable[[float], Json], list[float]] | None:
    """Steps are the size of the largest log hazard ratio."""
    names = ["hr_recurrent", "hr_death"] if unknown == "effect" else [unknown]
    if method == "schoenfeld" and design.uses_own_inputs(method):
        if unknown != "effect":
            return None
        names = ["composite_hr"]
    logs = {name: math.log(getattr(design, name)) for name in names}
    if min(logs.values()) >= 0 or len(logs) == 1:  # no benefit to keep the proportions of
        logs = dict.fromkeys(names, -1.0)
    largest = max(map(abs, logs.values()))
    ladder = [0.0, 0.15, 0.3, 0.6, 1.2, 2.4, _STRONGEST]
    return lambda step: {name: math.exp(step * log / largest) for name, log in logs.items()}, ladder


def _follow_up_path(design: Design) -> tuple[Callable[[float], Json], list[float]]:
    shortest = 0.0 if design.censoring.spread else design.year / 365.25
    years = [1 / 48, 1 / 12, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, LONGEST_YEARS]
    return lambda step: {"follow_up": step}, [shortest, *(design.year * y for y in years)]


def _not_applicable(design: Design, method: str, reason: str) -> tuple[Json, list[Json]]:
    unsolved = {"status": "not_applicable", "inputs": None, "power": None, "best": None}
    return unsolved, [*general_warnings(design), warning(method, "not_applicable", reason)]


def _out_of_reach(question: Solve, best: Json) -> str:
    by_time = question.unknown == "follow_up"
    scope = (
        f"No follow-up up to {LONGEST_YEARS} years" if by_time else "No hazard ratio down to 0.01"
    )
    where = ", ".join(f"{name} = {value:.3g}" for name, value in best["inputs"].items())
    return f"{scope} is enough with {question.design.n:,} patients. " + (
        f"The best power found is {best['power']:.1%}, at {where}."
        if best["power"]
        else "No value tried gave a benefit on this scale, and power to find harm does not count."
    )


def _solve(question: Solve, method: str, ledger: Ledger) -> tuple[Json, list[Json]]:
    """The method's answer, with the warnings that the design would have there."""
    design, by_time = question.design, question.unknown == "follow_up"
    path = _follow_up_path(design) if by_time else _effect_path(design, method, question.unknown)
    if path is None:
        return _not_applicable(design, method, "This method uses its own composite hazard ratio.")
    search = _Search(design, method, ledger, path[0])
    on_the_way = search.cell(path[1][1], rough=True)
    if on_the_way["methods"][method]["detects"] == "both":
        return _not_applicable(design, method, _COUNTS_HARM)
    status, step = search.first_crossing(path[1])
    search.surplus(step)
    found: Json = {"inputs": search.changes(step), "power": search.powers[step]}
    there = search.cell(step, rough=True) if found["power"] else on_the_way
    notes = [note for note in there["warnings"] if note["code"] not in _ABOUT_SIZE]
    if status == "unreachable":
        notes.append(warning(method, status, _out_of_reach(question, found)))
        return {"status": status, "inputs": None, "power": None, "best": found}, notes
    if status == "already_enough":
        what = "The shortest follow-up" if by_time else "The other effect alone"
        notes.append(warning(method, status, f"{what} is already enough."))
    return found | {"status": status, "best": None}, notes


def plan_solve(question: Solve, ledger: Ledger, result: Json) -> None:
    result.update(question.dump(), methods={}, warnings=[])

    def solve(method: str) -> None:
        result["methods"][method], notes = _solve(question, method, ledger)
        result["warnings"] += [note for note in notes if note not in result["warnings"]]

    side_by_side(solve, question.design.methods)
