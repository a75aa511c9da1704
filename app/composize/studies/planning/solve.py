"""At a fixed number of patients, solve for the effect or the follow-up that gives the power."""

import math
from collections.abc import Callable, Iterator
from typing import Literal

from scipy import optimize

from composize.studies.chunks import Json, Ledger, side_by_side
from composize.studies.design.inputs import Design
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

    def _power(self, step: float, rough: bool) -> float:
        """Power to find harm does not count."""
        cell = size_variation(self.design, self.changes(step), [self._method], self._ledger, rough)
        entry = cell["methods"][self._method]
        helps = entry["details"] and entry["details"]["standardised_effect"] > 0
        return (entry["power_at_n"] or 0.0) if helps else 0.0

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


def _solve(question: Solve, method: str, ledger: Ledger) -> tuple[Json, str]:
    design, by_time = question.design, question.unknown == "follow_up"
    path = _follow_up_path(design) if by_time else _effect_path(design, method, question.unknown)
    if path is None:
        unsolved = {"status": "not_applicable", "inputs": None, "power": None, "best": None}
        return unsolved, "This method uses its own composite hazard ratio."
    search = _Search(design, method, ledger, path[0])
    status, step = search.first_crossing(path[1])
    search.surplus(step)
    found: Json = {"inputs": search.changes(step), "power": search.powers[step]}
    if status != "unreachable":
        message = "The shortest follow-up is" if by_time else "The other effect alone is"
        note = f"{message} already enough." if status == "already_enough" else ""
        return found | {"status": status, "best": None}, note
    scope = (
        f"No follow-up up to {LONGEST_YEARS} years" if by_time else "No hazard ratio down to 0.01"
    )
    where = ", ".join(f"{name} = {value:.3g}" for name, value in found["inputs"].items())
    note = (
        f"{scope} is enough with {design.n:,} patients. The best power found is"
        f" {found['power']:.1%}, at {where}."
    )
    return {"status": status, "inputs": None, "power": None, "best": found}, note


def plan_solve(question: Solve, ledger: Ledger, result: Json) -> None:
    result.update(question.dump(), methods={}, warnings=[])

    def solve(method: str) -> None:
        result["methods"][method], note = _solve(question, method, ledger)
        if note:
            result["warnings"].append(warning(method, result["methods"][method]["status"], note))

    side_by_side(solve, question.design.methods)
