"""Check a size by simulating whole trials and running the real analysis on each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from composize.assumptions.trial import DEFAULT_SIMULATIONS, TrialInputs
from composize.formats import interval, percent
from composize.kernels.streams import stream_for
from composize.methods.ending import Durations, duration_of, tallied
from composize.methods.looks.procedure import Rule
from composize.methods.looks.trials import Stops, check_fields, followed
from composize.methods.method import Method, Target
from composize.methods.registry import AnyDesign, method_with
from composize.methods.results import FALSE_ALARM, Check, Duration
from composize.methods.scenario_method import ScenarioMethod
from composize.plans.chunks import Ledger, chunk, if_ready, side_by_side, spans, task
from composize.plans.limits import CHECK_SECONDS, FEWEST_CHECK_TRIALS, MAX_JOB_SECONDS, MAX_N
from composize.plans.records import Json
from composize.plans.results import Note
from composize.stats.monte_carlo import Crossing, Rate, power_crossing
from composize.stats.power import round_arms
from composize.stats.sequential.bounds import BENEFIT
from composize.stats.sequential.cuts import Analysed
from composize.stats.trial import Arms

NOTABLE_EXCESS = 0.025
NOTABLE_FAILURES = 0.01
_SEARCH_ROUNDS, _CORRECTIONS = 4, 4


class Claims(NamedTuple):
    """Counts of trials, for benefit alone."""

    made: int
    ignoring_futility: int
    lead: int  # final statistics that point to benefit, less those that point away


class Tally(NamedTuple):
    rejections: int
    claims: Claims
    failed: int
    durations: Durations | None
    stops: Stops | None


@chunk
def simulated_trials(
    design: AnyDesign,
    stream: str,
    arms: Arms,
    harm: float | None,
    target: int | None,
    rule: Rule | None,
    span: list[int],
) -> Tally:
    """Under a null hypothesis if `harm` is given, and up to a count of events if `target` is."""
    method, trials = method_with(design, stream), span[1] - span[0]
    method = method if harm is None else method.with_harm(harm)
    numbers, test = stream_for(design.seed, stream, *arms, harm is not None, span[0]), method.test
    if target and isinstance(method, ScenarioMethod):
        found = method.analyses_at(rule.counts(target) if rule else [target], arms, numbers, trials)
    elif rule:
        found = method.analyses_on(rule.course.dates, arms, numbers, trials)
    else:
        found = ([Analysed(z, arms.total, 0.0)] for z in method.evidence(arms, numbers, trials))
    seen = np.array(list(found), float)
    if rule:
        z = seen[..., 0] * test.critical_z
        rejections, last, stops = followed(rule, z, seen, null=harm is not None)
        both = (rule.bounds, rule.bounds.without_futility())
        made, unbound = (int(bounds.decide(z)[BENEFIT].sum()) for bounds in both)
    else:
        rejections, last, stops = sum(map(test.rejects, seen[:, -1, 0])), seen[:, -1], None
        made = unbound = int((seen[:, -1, 0] > 1).sum())
    claims = Claims(made, unbound, int(np.nansum(np.sign(seen[:, -1, 0]))))
    evidence, _, dates, reached = last.T
    durations = tallied(dates, reached) if target else None
    return Tally(rejections, claims, int(np.isnan(evidence).sum()), durations, stops)


class Outcome(NamedTuple):
    rejections: Rate
    claims: Claims
    failed: int
    duration: Duration | None
    stops: list[Stops]


def trials_within(asked: int, seconds_each: float, usual: float, parts: int) -> int:
    """As many as the budget allows, or 0 if that is too few.

    That is `usual` seconds for the default number of trials, and at most one of so many `parts` of
    the limit on a job.
    """
    budget = min(usual * max(asked / DEFAULT_SIMULATIONS, 1), MAX_JOB_SECONDS / parts)
    trials = min(int(budget / seconds_each), asked)
    return trials if trials >= min(FEWEST_CHECK_TRIALS, asked) else 0


@dataclass(frozen=True)
class Checker:
    """Runs one method's simulated trials."""

    method: Method
    ledger: Ledger
    trials: int
    harm: float  # under the null hypothesis
    target: Target
    rule: Rule | None

    @property
    def inputs(self) -> TrialInputs:
        return self.method.design

    def simulate(self, arms: Arms, null: bool) -> Outcome:
        part = partial(task, simulated_trials, design=self.inputs.dump(), stream=self.method.stream)
        part = partial(part, arms=arms, harm=self.harm if null else None, target=self.target(arms))
        parts = spans(self.trials, self.method.check_seconds(arms.total))
        tallies = self.ledger.need([part(rule=self.rule, span=span) for span in parts])
        rejections, claims, failed, durations, stops = zip(*tallies, strict=True)
        claimed = Claims(*map(sum, zip(*claims, strict=True)))
        duration = duration_of(durations) if durations[0] else None
        return Outcome(
            Rate(sum(rejections), self.trials), claimed, sum(failed), duration, list(stops)
        )

    def power(self, arms: Arms) -> Rate:
        return self.simulate(arms, null=False).rejections

    def check(self, arms: Arms) -> Check:
        effect, null = side_by_side(partial(self.simulate, arms), (False, True))
        extra: Json = {"null_ratio": math.exp(self.harm)} if self.harm else {}
        if effect.duration:
            extra |= {"events_target": self.target(arms), "duration": effect.duration}
        if self.rule:
            extra |= check_fields(effect.stops, null.stops, self.trials, self.inputs.is_timed)
        return Check(
            **extra,
            n=arms.total,
            simulations=self.trials,
            failed=effect.failed + null.failed,
            failed_under_null=null.failed,
            power=effect.rejections.value,
            power_ci=effect.rejections.interval(),
            type1_error=null.rejections.value,
            type1_error_ci=null.rejections.interval(),
        )

    def affordable(self, sizes: Iterable[int]) -> "Checker | None":
        """With as many trials at these sizes as the budget allows; None if that is too few."""
        seconds = sum(2 * self.method.check_seconds(n) for n in sizes)
        trials = trials_within(self.method.check_trials, seconds, CHECK_SECONDS, 8)
        return replace(self, trials=trials) if trials else None

    def crossing(self, points: dict[int, Rate]) -> Crossing | None:
        return power_crossing(points, self.inputs.power, self.inputs.test.critical_z)

    def whole(self, size: float) -> int:
        return round_arms(size, self.inputs.treated_share).total


class Found(NamedTuple):
    """A size found by simulation, with its 95% interval and its own check."""

    arms: Arms
    ends: list[int]
    check: Check


class Verdict(NamedTuple):
    """What simulation has said so far of the formula's size."""

    check: Check | None = None
    notes: Sequence[Note] = ()
    falls_short: bool = False
    found: Found | None = None


def _search_upwards(checker: Checker, check: Check) -> Crossing | None:
    """Simulate three sizes around each guess, until the fitted curve crosses between them."""
    points = {check.n: check.rate(check.power)}
    crossing = checker.crossing(points)
    for _ in range(_SEARCH_ROUNDS):
        guess = min(max(crossing.n, check.n) if crossing else np.inf, 3 * max(points))
        sizes = [round_arms(guess * f, checker.inputs.treated_share) for f in (0.88, 1, 1.12)]
        searcher = checker.affordable([sizes[-1].total] * 2)
        if searcher is None or sizes[-1].total > MAX_N:
            return None
        rates = side_by_side(searcher.power, sizes)
        points |= {arms.total: rate for arms, rate in zip(sizes, rates, strict=True)}
        near = {n: rate for n, rate in points.items() if 0.65 * guess <= n <= 1.5 * guess + 4}
        crossing = checker.crossing(near)
        if crossing and min(near) - 2 <= crossing.n <= max(near):
            return crossing
    return None


def _correct(checker: Checker, check: Check) -> Found | None:
    """Find a size whose own fresh check agrees with the target.

    The fitted curve can be off, as it is with very few events. So a size whose check has its whole
    interval below the target is not accepted, and the search goes on from there.
    """
    inputs = checker.inputs
    for _ in range(_CORRECTIONS):
        crossing = _search_upwards(checker, check)
        if crossing is None:
            break
        arms = round_arms(max(crossing.n, check.n + 1), inputs.treated_share)
        check = (checker.affordable([arms.total]) or checker).check(arms)
        if check.power_ci[1] >= inputs.power:
            ends = (crossing.low, max(crossing.high, arms.total))
            return Found(arms, list(map(checker.whole, ends)), check)
    return None


def level_notes(check: Check, level: float) -> Iterable[Note]:
    at = f"With {check.n:,} patients"
    if check.duration and check.duration.unreached > NOTABLE_FAILURES:
        message = (
            f"{at}, {check.duration.unreached:.1%} of simulated trials ran out of patients or time"
            f" before {check.events_target:,} events. They were analysed with the events they had."
        )
        yield "target_not_reached", message
    if check.is_inflated(level):
        null = "at the margin" if check.null_ratio else "with no effect"
        message = (
            f"{at}, {check.type1_error:.1%} of simulated trials {null} were significant,"
            f" against a level of {100 * level:g}%. The test does not hold its level here."
        )
        yield "type1_inflated", message
    if check.failed > NOTABLE_FAILURES * (trials := 2 * check.simulations):
        failed = f"{at}, the analysis gave no result in {check.failed:,} of {trials:,} simulated"
        yield "failed_analyses", f"{failed} trials, which count as not significant."


def _verdict(checker: Checker, check: Check, notes: list[Note]) -> Verdict:
    """Correct the size if it falls short, and judge the check of the size that then stands."""
    target, short, found = checker.inputs.power, check.falls_short(checker.inputs.power), None

    def seen(check: Check) -> str:
        return f"With {check.n:,} patients, simulated power is {check.power:.1%}"

    if short:
        outcome = "No size within reach of simulation met the target."
        if found := _correct(checker, check):
            outcome = (
                f"Simulation calls for {found.arms.total:,} patients, where a fresh check gave"
                f" {found.check.power:.1%} (95% interval"
                f" {interval(found.check.power_ci, percent)})."
            )
        message = f"{seen(check)}, short of the {100 * target:g}% wanted. {outcome}"
        notes = [*notes, ("power_short", message)]
    last = found.check if found else check
    if last.power > target + NOTABLE_EXCESS and last.rate(last.power).is_above(target, FALSE_ALARM):
        message = f"{seen(last)}, above the {100 * target:g}% wanted. A smaller trial may do."
        notes = [*notes, ("power_exceeds", message)]
    return Verdict(check, [*notes, *level_notes(last, checker.method.test.level)], short, found)


def check_size(checker: Checker, arms: Arms, also_at: Iterable[int]) -> Verdict:
    """`also_at` lists further sizes that share this method's budget."""
    limited, notes = checker.affordable([arms.total, *also_at]), []
    if limited is None:
        return Verdict(notes=[("check_skipped", "This trial is too large to check by simulation.")])
    if limited.trials < checker.trials:
        message = f"The trial is so large that its check ran {limited.trials:,} simulations."
        notes.append(("check_reduced", message))
    check = if_ready(limited.check, arms)
    return (check and if_ready(_verdict, limited, check, notes)) or Verdict(check)
