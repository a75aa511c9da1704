"""At a fixed number of patients, solve for the effect or the follow-up that gives the power."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Literal, NamedTuple

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.assumptions.hierarchy.levels import MEASURES
from composize.kinds.questions.cells import QuestionResult
from composize.kinds.questions.inputs import Question
from composize.kinds.questions.paths import Path, effect_path, follow_up_path
from composize.kinds.questions.search import Crossing, PowerSearch
from composize.methods.base.method import Method
from composize.methods.horizon_notes import FEW_AT_HORIZON
from composize.methods.registry import SCENARIO_METHODS, AnyDesign, Design, methods_of
from composize.methods.sizing import LOOKS_REFUSED
from composize.plans.chunks import Ledger, if_ready
from composize.plans.inputs import Problem, described
from composize.plans.records import Json, Record
from composize.plans.results import JobWarning, about, warning

Unknown = Literal["effect", "hr_recurrent", "hr_death", "follow_up"]
UNKNOWN_LABELS = {
    "effect": "The smallest effect",
    "hr_recurrent": "The recurrence hazard ratio alone",
    "hr_death": "The death hazard ratio alone",
    "follow_up": "The follow-up needed",
}
_JUMP = 0.005  # a solution whose power is this far above the target lies at a jump in the power
# A solution has no size, so a design's warnings about its size do not carry over.
_ABOUT_SIZE = ("no_finite_size", "too_large", "imprecise", "harm", FEW_AT_HORIZON)
_COUNTS_HARM = (
    "One hazard ratio is harmful, and the joint test counts that as evidence, so its power is not"
    " that of showing a benefit. Set jfm_test to recurrent or death, and solve again."
)
_UNTIMED = (
    "Say when level {} is assessed. Otherwise that would move with the follow-up, while its effect"
    " stayed as entered."
)


@singledispatch
def unknowns_of(design: AnyDesign) -> list[str]:
    """Return the names of what can be solved for at a design's fixed size: effects or follow-up."""
    raise NotImplementedError


@unknowns_of.register
def _recurrent_unknowns(design: Design) -> list[str]:
    if design.has_deaths:
        return list(UNKNOWN_LABELS)
    return ["effect", "hr_recurrent", "follow_up"]


@unknowns_of.register
def _hierarchy_unknowns(design: HierarchyDesign) -> list[str]:
    if design.levels and design.follow_up is not None:
        return ["effect", "follow_up"]
    return ["effect"]


class Solve(Question):
    unknown: Unknown = described(
        ..., "Solve for", "The effect or follow-up to find, for the planned size and power.",
        labels=UNKNOWN_LABELS,
    )  # fmt: skip

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if self.design.n is None:
            yield Problem("design.n", "This is required: it is the size to solve at.")
        unknowns = unknowns_of(self.design)
        if self.unknown not in unknowns:
            yield Problem("unknown", f"For this design, choose {' or '.join(unknowns)}.")
        elif self.unknown == "follow_up":
            yield from self._follow_up_problems()

    def _follow_up_problems(self) -> Iterator[Problem]:
        if self.design.own_events_target:
            yield Problem("design.target_events", "This sets the trial's length. Leave it blank.")
        for k, level in enumerate(self.design.planned_levels):
            if level.type in MEASURES and not level.assessed_at:
                yield Problem(f"design.levels.{k}.assessed_at", _UNTIMED.format(k + 1))


class Attained(Record):
    """The effect or follow-up at which a search for a target power arrived, with its power."""

    inputs: Json | None = about("The values that the search found, by the name of each input.")
    power: float | None = about("The large-sample power of the planned size, at the values found.")
    multiple: float | None = about(
        "The effect found for a hierarchy, as a multiple of the effect that was entered.", None
    )


class Solution(Attained):
    status: Literal["solved", "already_enough", "unreachable", "not_applicable"] = about(
        "How the search ended. Values are given only for solved and already_enough."
    )
    best: Attained | None = about("The most powerful values tried, if none gives the target power.")


class SolveResult(QuestionResult):
    unknown: Unknown = about("The unknown that was solved for: an effect, or the follow-up.")
    methods: dict[str, Solution] = about("Each method's solution, by the method's name.")


class _Answer(NamedTuple):
    solution: Solution
    warnings: list[JobWarning]


def _path(question: Solve, method: Method) -> Path | None:
    """Return the path on which to search for the effect or follow-up that gives a method its power.

    The result is None if the method does not use the hazard ratio that is to be solved for.
    """
    if question.unknown == "follow_up":
        return follow_up_path(question.design)
    ratios = [name for name in method.ratios if question.unknown in ("effect", name)]
    return effect_path(question.design, ratios)


def _probing_step(path: Path) -> float:
    """Return a modest step of a search, at which to see whether a test detects benefit or harm.

    A step sets an effect or a follow-up. This is the second of the search's coarse steps that is
    not harmful, since the first may be no effect at all.
    """
    harmless = [step for step in path.ladder if step >= 0]
    return harmless[1] if len(harmless) > 1 else harmless[0]


def _not_applicable(method: Method, reason: str) -> _Answer:
    unsolved = Solution(status="not_applicable", inputs=None, power=None, best=None)
    warnings = [*method.design.warnings(), warning(method.name, "not_applicable", reason)]
    return _Answer(unsolved, warnings)


def _no_benefit_message(method: Method) -> str:
    """Return the message for a search in which no effect or follow-up could show a benefit."""
    if method.name not in SCENARIO_METHODS:  # as a hierarchy's comparators are
        return (
            "No value tried gave a benefit that a win ratio can show. That takes losses, and more"
            " wins."
        )
    return "No value tried gave a benefit on this scale, and power to find harm does not count."


def _unreachable_message(method: Method, path: Path, best_step: float, power: float) -> str:
    not_enough = f"No {path.scope} is enough with {method.design.n:,} patients."
    if not power:
        return f"{not_enough} {_no_benefit_message(method)}"
    if path.in_multiples:
        where = f"{best_step:.3g} times"
    else:
        changes = path.changes(best_step)
        where = ", ".join(f"{name} = {value:.3g}" for name, value in changes.items())
    return f"{not_enough} The best power found is {power:.1%}, at {where}."


def _already_enough_message(unknown: Unknown, path: Path, step: float) -> str:
    if unknown == "follow_up":
        subject = "The shortest follow-up"
    elif step < 0:
        subject = "The least favourable effect tried"
    elif path.in_multiples:
        subject = "The early period's effect alone"
    else:
        subject = "The other effect alone"
    return f"{subject} is already enough."


def _search_warnings(
    unknown: Unknown, method: Method, path: Path, crossing: Crossing, power: float
) -> Iterator[JobWarning]:
    """Warn if a search for an effect or a follow-up could not settle on the target power.

    Either no value is enough, or the first is already enough, or interim looks on set dates or a
    horizon force a value with more power than the target.
    """
    design = method.design
    status, step = crossing
    is_at_jump = power > design.power + _JUMP
    with_any_less = f"This gives {power:.1%} power, but with any less"
    too_short = method.words.short_follow_up_clause
    if status == "unreachable":
        yield warning(method.name, status, _unreachable_message(method, path, step, power))
    elif status == "already_enough":
        yield warning(method.name, status, _already_enough_message(unknown, path, step))
    elif is_at_jump and design.look_times:
        message = f"{with_any_less} the looks cannot be taken."
        yield warning(method.name, "limited_by_looks", message)
    elif is_at_jump and unknown == "follow_up" and too_short:
        message = f"{with_any_less} {too_short}."
        yield warning(method.name, "limited_by_horizon", message)


def _solution(path: Path, crossing: Crossing, power: float) -> Solution:
    attained = Attained(inputs=path.changes(crossing.step), power=power)
    if path.in_multiples:
        attained = Attained(**attained.given(), multiple=crossing.step)
    if crossing.status == "unreachable":
        return Solution(status=crossing.status, inputs=None, power=None, best=attained)
    return Solution(status=crossing.status, best=None, **attained.given())


def _solve(question: Solve, method: Method, ledger: Ledger) -> _Answer:
    """Return the effect or follow-up that gives one method its target power, with any warnings."""
    path = _path(question, method)
    if path is None:
        return _not_applicable(method, "This method uses its own composite hazard ratio.")
    if problem := method.test_problem:
        return _not_applicable(method, f"Here {problem.message}.")
    search = PowerSearch(method, ledger, path)
    probe = search.variation(_probing_step(path), rough=True)
    if probe.methods[method.name].detects == "both":
        return _not_applicable(method, _COUNTS_HARM)

    crossing = search.first_crossing()
    power = search.power(crossing.step)
    variation = search.variation(crossing.step, rough=True) if power else probe
    warnings = [note for note in variation.warnings if note.code not in _ABOUT_SIZE]
    looks_refusals = [note.message for note in warnings if note.code == LOOKS_REFUSED]
    if looks_refusals and not power:
        return _not_applicable(method, looks_refusals[0])
    if search.horizon_warning and not power:
        return _not_applicable(method, search.horizon_warning)
    warnings += _search_warnings(question.unknown, method, path, crossing, power)
    return _Answer(_solution(path, crossing, power), warnings)


def plan_solve(question: Solve, ledger: Ledger) -> SolveResult:
    solutions = {}
    warnings = []
    for method in methods_of(question.design):
        if answer := if_ready(_solve, question, method, ledger):
            solutions[method.name] = answer.solution
            warnings += answer.warnings
    return SolveResult(
        design=question.design,
        unknown=question.unknown,
        methods=solutions,
        warnings=list(dict.fromkeys(warnings)),
    )
