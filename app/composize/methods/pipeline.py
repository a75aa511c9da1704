"""From methods to checked sizes. Every design, and every question asked of one, comes this way."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from composize.assumptions.scenario.population import Population
from composize.methods.checks import Checker, Found, Verdict, check_size, level_notes
from composize.methods.ending import Ending, ending_of
from composize.methods.grid import Grid, search_grid
from composize.methods.looks.entry import look_fields, looks_at
from composize.methods.looks.plan import sized
from composize.methods.looks.procedure import Rule
from composize.methods.margin import OUT_OF_REACH, null_harm
from composize.methods.method import Method, Target
from composize.methods.results import (
    ArmSizes,
    Check,
    Correction,
    Details,
    MethodResult,
    Recommended,
)
from composize.methods.sizing import Sizing, power_curve, size_notes
from composize.plans.chunks import Ledger, if_ready
from composize.plans.inputs import Problem
from composize.plans.limits import MAX_N, too_much_work
from composize.plans.records import Json
from composize.plans.results import JobWarning, Note, warning
from composize.stats.power import inflate, split_total
from composize.stats.trial import Arms

Answer = tuple[dict[str, MethodResult[Details]], list[JobWarning]]


class _Evidence(NamedTuple):
    """All that has been simulated for one method."""

    verdict: Verdict = Verdict()
    at_planned_size: Check | None = None
    grid: Grid = Grid({}, [])

    def notes(self, level: float) -> Iterable[Note]:
        planned = level_notes(self.at_planned_size, level) if self.at_planned_size else ()
        return dict.fromkeys([*self.verdict.notes, *planned, *self.grid.notes])


def excesses(methods: Sequence[Method]) -> Iterator[Problem]:
    """What is known to be past a limit before anything is computed."""
    if obstacle := next(filter(None, (method.obstacle() for method in methods)), None):
        yield obstacle
        return
    design, checked = methods[0].design, [method for method in methods if method.can_be_checked]
    if design.confirm and not any(method.is_confirmed for method in checked):
        names = ", ".join(method.name for method in checked) or "there is none"
        yield Problem("confirm", f"Choose a method that this design checks: {names}.")
    most_checked = sorted(checked, key=lambda method: method.check_trials)
    seconds = sum(
        2 * trials * method.check_seconds(n)
        for method in {method.stream: method for method in most_checked}.values()
        for n, trials in (
            (design.n, method.check_trials),
            *((n, design.simulations) for n in method.user_grid),
        )
        if n and trials
    )
    if message := too_much_work(seconds):
        quick = "With 0 simulations" + " and no confirmation" * bool(design.confirm)
        yield Problem("simulations", f"{message} {quick}, any size is quick.")


class _Formula(NamedTuple):
    """All that is known of one method before any trial is simulated."""

    sizing: Sizing
    arms: Arms | None
    ending: Ending | None

    def target(self, arms: Arms) -> int | None:
        return self.ending.planned.target(arms) if self.ending else None

    def notes(self) -> list[Note]:
        return [*size_notes(self.sizing), *(self.ending.notes if self.ending else ())]


def _formula(method: Method, ledger: Ledger) -> _Formula:
    ending = if_ready(ending_of, method, ledger)  # so that it need not wait for the size
    sizing = sized(method, ledger)
    arms = sizing.arms(method.design.treated_share)
    return _Formula(sizing, arms, ending or ending_of(method, ledger))


def _checker(
    method: Method, sizing: Sizing, ledger: Ledger, target: Target, n: int = MAX_N
) -> Checker | None:
    """None if it has no null hypothesis to simulate."""
    harm, rule = null_harm(method, ledger, target, n), sizing.looks.rule if sizing.looks else None
    trials = method.check_trials
    return None if harm is None else Checker(method, ledger, trials, harm, target, rule)


def _has_no_rule(method: Method, sizing: Sizing) -> bool:
    return bool(method.design.interim_looks) and not sizing.looks


def _followed(formula: _Formula, at_planned_size: bool) -> tuple[Sizing, Target]:
    """The sizing whose looks a trial follows, and its count. A user's own count has its own."""
    if at_planned_size and formula.ending and (own := formula.ending.own):
        return own.sizing, lambda _: own.timeline.events_target
    return formula.sizing, formula.target


class Protocol(NamedTuple):
    """What a trial holds to, whatever its patients turn out to be."""

    arms: Arms
    target: int | None
    rule: Rule | None


def protocol_of(method: Method, entry: MethodResult, ledger: Ledger) -> Protocol | None:
    """At the planned size if there is one, and else the size to use. None if it cannot be run."""
    design, final = method.design, entry.final
    own = final and Arms(final.n_treated, final.n_control)
    arms = split_total(design.n, design.treated_share) if design.n else own
    sizing, target = _followed(_formula(method, ledger), bool(design.n))
    if not (arms and arms.total <= MAX_N and method.can_be_checked) or _has_no_rule(method, sizing):
        return None
    return Protocol(arms, target(arms), sizing.looks.rule if sizing.looks else None)


def _simulate(method: Method, formula: _Formula, ledger: Ledger, grids: bool) -> _Evidence:
    design, (sizing, arms, _), verdict, planned = method.design, formula, Verdict(), None
    if not (design.n or method.user_grid or (arms and arms.total <= MAX_N)):
        return _Evidence()
    if _has_no_rule(method, sizing):
        return _Evidence()
    if not (checker := _checker(method, sizing, ledger, formula.target)):
        return _Evidence(Verdict(notes=[OUT_OF_REACH]))
    sizes = method.user_grid if design.simulations else []
    grid_checker = replace(checker, trials=design.simulations) if sizes else None
    if arms and arms.total <= MAX_N:
        around = [] if sizes or method.is_confirmed else method.grid_around(arms.total)
        verdict = check_size(checker, arms, around)
        if around:
            grid_checker, sizes = checker.affordable([arms.total, *around]), around
    if design.n:
        at_target, target = _followed(formula, at_planned_size=True)
        own = None if _has_no_rule(method, at_target) else checker
        if own and at_target is not sizing:
            own = _checker(method, at_target, ledger, target, design.n)
            verdict = verdict if own else verdict._replace(notes=[*verdict.notes, OUT_OF_REACH])
        planned = if_ready(own.check, split_total(design.n, design.treated_share)) if own else None
    grid = if_ready(search_grid, grid_checker, sizes) if grid_checker and grids else None
    return _Evidence(verdict, planned, grid or Grid({}, []))


def _ending_fields(formula: _Formula, final: Arms | None) -> Json:
    _, arms, ending = formula
    if ending and ending.own:
        own, entered, sizing = ending.own
        power = None if sizing.impossible else sizing.power(entered)
        return {"events_target": own.events_target, "timeline": own, "power_at_n": power}
    if ending and arms and final:
        timeline = ending.planned.timeline(final, ending.planned.target(final))
        return {"events_target": ending.planned.target(arms), "timeline": timeline}
    return {"events_target": None} if ending else {}


def _look_fields(method: Method, formula: _Formula, found: Found | None) -> Json:
    (sizing, arms, ending), design = formula, method.design
    planned = split_total(design.n, design.treated_share) if design.n else None
    final = found.arms if found else arms or planned
    if not (sizing.looks and final):
        return {"looks": None} if design.interim_looks else {}
    fields = look_fields(method, sizing, final.total, formula.target(final), found and found.check)
    if ending and (own := ending.own):
        looks, count = own.sizing.looks, own.timeline.events_target
        fields["looks_at_n"] = looks and looks_at(method, looks, own.entered, count)
    elif planned:
        fields["looks_at_n"] = looks_at(
            method, sizing.looks, planned.total, formula.target(planned)
        )
    return fields


def _entry(
    method: Method, known: _Formula, evidence: _Evidence, implied: Population | None
) -> MethodResult[Details]:
    (sizing, arms, ending), design, verdict = known, method.design, evidence.verdict
    law, events = sizing.law, arms and method.expected_events(arms, sizing.details, implied)

    def sizes(arms: Arms) -> Recommended:
        n, extra = arms.total, inflate(arms, design.allowance).total
        target = {"events_target": ending.planned.target(arms)} if ending else {}
        return Recommended(
            n=n, n_treated=arms.treated, n_control=arms.control, n_inflated=extra, **target
        )

    simulated: Json = {"standardised_effect": law.effect}
    formula, corrected = arms and sizes(arms), None
    recommended = None if verdict.falls_short else formula
    if arms and (found := verdict.found):
        recommended = sizes(found.arms)
        simulated |= {"n_simulated": recommended.n, "n_simulated_ci": found.ends}
        corrected = Correction(
            **recommended.given(),
            expected_events=events and events.moved(arms.total, recommended.n),
            events_required=sizing.details.events_needed(recommended.n),
            n_ci=found.ends,
            check=found.check,
        )
    fields: Json = {name: formula and getattr(formula, name) for name in ArmSizes.model_fields}
    fields["power_at_n"] = sizing.power(design.n) if design.n and not sizing.impossible else None
    fields |= _ending_fields(known, verdict.found.arms if verdict.found else arms)
    fields |= _look_fields(method, known, verdict.found)
    return cast(Any, MethodResult)[method.details](
        **fields,
        n_unrounded=sizing.size,
        n_mc_se=sizing.size and sizing.size * sizing.relative_error,
        detects=arms and sizing.detects,
        details=sizing.details.model_copy(update=simulated | evidence.grid.details),
        recommended=recommended,
        curve=power_curve(sizing, arms.total) if arms else [],
        check=verdict.check,
        check_at_n=evidence.at_planned_size,
        corrected=corrected,
        own_inputs=method.uses_own_inputs,
        **({"expected_events": events} if method.counts_events else {}),
    )


def size_and_check(
    methods: Sequence[Method],
    ledger: Ledger,
    implied: Population | None = None,
    grids: bool = True,
    share_of_job: float = 1.0,
) -> Answer:
    """As far as the ledger allows. Checks wait until every size is in."""
    sizes_end = share_of_job * (0.2 if any(method.check_trials for method in methods) else 0.95)
    ledger.stage(0, sizes_end)
    formulas = {m: formula for m in methods if (formula := if_ready(_formula, m, ledger))}
    notes = [(method, note) for method, formula in formulas.items() for note in formula.notes()]
    if all_sized := not ledger.missing:
        ledger.stage(sizes_end, share_of_job)
    entries = {}
    for method, formula in formulas.items():
        checked = bool(all_sized and method.check_trials) and method.can_be_checked
        simulated = if_ready(_simulate, method, formula, ledger, grids) if checked else None
        evidence = simulated or _Evidence()
        entries[method.name] = _entry(method, formula, evidence, implied)
        notes += [(method, note) for note in evidence.notes(method.test.level)]
    return entries, [warning(method.name, *note) for method, note in notes]
