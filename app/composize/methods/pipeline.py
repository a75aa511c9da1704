"""From methods to checked sizes. Every design, and every question asked of one, comes this way."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

from composize.assumptions.scenario.population import Population
from composize.methods.checks import Checker, Verdict, check_size, level_notes
from composize.methods.grid import Grid, search_grid
from composize.methods.method import Method
from composize.methods.results import ArmSizes, Check, Correction, Details, MethodResult
from composize.methods.sizing import Sizing, power_curve, size_notes
from composize.plans.chunks import Ledger, if_ready
from composize.plans.inputs import Problem
from composize.plans.limits import MAX_N, too_much_work
from composize.plans.records import Json
from composize.plans.results import JobWarning, Note, warning
from composize.stats.power import inflate, round_arms, split_total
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
    design = methods[0].design
    seconds = sum(
        2 * design.simulations * method.trial_seconds(n)
        for method in {method.stream: method for method in methods}.values()
        for n in (design.n, *method.user_grid)
        if n and design.simulations and method.can_be_checked
    )
    if message := too_much_work(seconds):
        yield Problem("simulations", f"{message} With 0 simulations, any size is quick.")


def _arms(method: Method, sizing: Sizing) -> Arms | None:
    size = sizing.size
    return round_arms(sizing.total_to_round or size, method.design.treated_share) if size else None


def _simulate(method: Method, arms: Arms | None, ledger: Ledger) -> _Evidence:
    design, verdict, planned = method.design, Verdict(), None
    checker = Checker(method, ledger, design.simulations)
    grid_checker, sizes = checker if method.user_grid else None, method.user_grid
    if arms and arms.total <= MAX_N:
        around = [] if sizes else method.grid_around(arms.total)
        verdict = check_size(checker, arms, around)
        if around:
            grid_checker, sizes = checker.affordable([arms.total, *around]), around
    if design.n:
        planned = if_ready(checker.check, split_total(design.n, design.treated_share))
    grid = if_ready(search_grid, grid_checker, sizes) if grid_checker else None
    return _Evidence(verdict, planned, grid or Grid({}, []))


def _entry(
    method: Method,
    sizing: Sizing,
    arms: Arms | None,
    evidence: _Evidence,
    implied: Population | None,
) -> MethodResult[Details]:
    design, law, verdict = method.design, sizing.law, evidence.verdict
    events = arms and method.expected_events(arms, sizing.details, implied)

    def sizes(arms: Arms) -> ArmSizes:
        n, extra = arms.total, inflate(arms, design.inflation).total
        return ArmSizes(n=n, n_treated=arms.treated, n_control=arms.control, n_inflated=extra)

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
    return cast(Any, MethodResult)[method.details](
        **(formula.given() if formula else dict.fromkeys(ArmSizes.model_fields)),
        n_unrounded=sizing.size,
        n_mc_se=sizing.size and sizing.size * sizing.relative_error,
        power_at_n=law.power(design.n) if design.n and not sizing.impossible else None,
        detects=arms and sizing.detects,
        details=sizing.details.model_copy(update=simulated | evidence.grid.details),
        recommended=recommended,
        curve=power_curve(law, arms.total) if arms else [],
        check=verdict.check,
        check_at_n=evidence.at_planned_size,
        corrected=corrected,
        own_inputs=method.uses_own_inputs,
        **({"expected_events": events} if method.counts_events else {}),
    )


def size_and_check(
    methods: Sequence[Method], ledger: Ledger, implied: Population | None = None
) -> Answer:
    """As far as the ledger allows. Checks wait until every size is in."""
    simulations = methods[0].design.simulations
    sizes_end = 0.2 if simulations else 0.95
    ledger.stage(0, sizes_end)
    sizings = {method: sizing for method in methods if (sizing := if_ready(method.size, ledger))}
    notes = [(method, note) for method, sizing in sizings.items() for note in size_notes(sizing)]
    if all_sized := not ledger.missing:
        ledger.stage(sizes_end, 1)
    entries = {}
    for method, sizing in sizings.items():
        arms = _arms(method, sizing)
        checked = all_sized and simulations and method.can_be_checked
        evidence = _simulate(method, arms, ledger) if checked else _Evidence()
        entries[method.name] = _entry(method, sizing, arms, evidence, implied)
        notes += [(method, note) for note in evidence.notes(method.test.level)]
    return entries, [warning(method.name, *note) for method, note in notes]
