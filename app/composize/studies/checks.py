"""Check a size by simulating whole trials and running the real analysis on each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from composize.stats.monte_carlo import Crossing, Rate, power_crossing
from composize.stats.power import round_arms, split_total
from composize.stats.streams import stream_for
from composize.stats.trial import Arms
from composize.studies.chunks import Json, Ledger, Task, side_by_side, spans, together
from composize.studies.limits import (
    CHECK_SECONDS,
    FEWEST_CHECK_TRIALS,
    MAX_JOB_SECONDS,
    MAX_N,
)
from composize.studies.shared_inputs import DEFAULT_SIMULATIONS, TrialInputs
from composize.studies.sizing import arm_sizes, events_at, warning

# A page shows eight simulated figures. Each is flagged at this one-sided risk, so that at most
# one sound design in forty is told that it falls short or that its type I error is inflated.
FALSE_ALARM = 0.025 / 8
NOTABLE_EXCESS = 0.025
NOTABLE_FAILURES = 0.01
_SEARCH_ROUNDS, _CORRECTIONS = 4, 4


class TrialBatch(NamedTuple):
    """Trials `start` to `stop` of one check. It passes to the chunk as a JSON list."""

    treated: int
    control: int
    null: bool
    start: int
    stop: int

    def tally(
        self, purpose: tuple[int, str], analyse: Callable[[Arms, int, int], Iterable[float]]
    ) -> list[int]:
        """Count rejections and failures.

        Given the arms, a stream and a number of trials, `analyse` yields each trial's statistic
        over its critical value, or NaN.
        """
        arms = Arms(self.treated, self.control)
        stream = stream_for(*purpose, *arms, self.null, self.start)
        evidence = np.fromiter(analyse(arms, stream, self.stop - self.start), float)
        return [int((evidence > 1).sum()), int(np.isnan(evidence).sum())]


class Outcome(NamedTuple):
    rejections: Rate
    failed: int


@dataclass(frozen=True)
class Checker:
    """Runs one method's simulated trials."""

    method: str
    inputs: TrialInputs
    ledger: Ledger
    batch_task: Callable[[TrialBatch], Task]
    trial_seconds: Callable[[int], float]
    trials: int

    def simulate(self, arms: Arms, null: bool) -> Outcome:
        parts = spans(self.trials, self.trial_seconds(arms.total))
        batches = [TrialBatch(*arms, null, start, stop) for start, stop in parts]
        rejections, failed = np.sum(self.ledger.need([*map(self.batch_task, batches)]), axis=0)
        return Outcome(Rate(int(rejections), self.trials), int(failed))

    def power(self, arms: Arms) -> Rate:
        return self.simulate(arms, null=False).rejections

    def check(self, arms: Arms) -> Json:
        effect, null = side_by_side(lambda null: self.simulate(arms, null), (False, True))
        return {
            "n": arms.total,
            "simulations": self.trials,
            "failed": effect.failed + null.failed,
            "failed_under_null": null.failed,
            "power": effect.rejections.value,
            "power_ci": effect.rejections.interval(),
            "type1_error": null.rejections.value,
            "type1_error_ci": null.rejections.interval(),
        }

    def affordable(self, sizes: Iterable[int]) -> "Checker | None":
        """With as many trials at these sizes as the budget allows; None if that is too few."""
        asked = self.inputs.simulations
        budget = min(CHECK_SECONDS * max(asked / DEFAULT_SIMULATIONS, 1), MAX_JOB_SECONDS / 8)
        trials = min(int(budget / sum(2 * self.trial_seconds(n) for n in sizes)), asked)
        return replace(self, trials=trials) if trials >= min(FEWEST_CHECK_TRIALS, asked) else None

    def crossing(self, points: dict[int, Rate]) -> Crossing | None:
        return power_crossing(points, self.inputs.power, self.inputs.test.critical_z)


def rate_in(check: Json, name: str) -> Rate:
    return Rate(round(check[name] * check["simulations"]), check["simulations"])


def crossing_details(crossing: Crossing | None, treated_share: float) -> Json:
    if crossing is None:
        return {"n_simulated": None, "n_simulated_ci": None}
    n, low, high = (round_arms(size, treated_share).total for size in crossing)
    return {"n_simulated": n, "n_simulated_ci": [low, high]}


def _search_upwards(checker: Checker, check: Json) -> Crossing | None:
    """Simulate three sizes around each guess, until the fitted curve crosses between them."""
    points = {check["n"]: rate_in(check, "power")}
    crossing = checker.crossing(points)
    for _ in range(_SEARCH_ROUNDS):
        guess = min(max(crossing.n, check["n"]) if crossing else np.inf, 3 * max(points))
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


def _correct(checker: Checker, entry: Json) -> str:
    """Find a size whose own fresh check agrees with the target, and say what was found.

    The fitted curve can be off, as it is with very few events. So a size whose check has its whole
    interval below the target is not accepted, and the search goes on from there.
    """
    check, inputs = entry["check"], checker.inputs
    for _ in range(_CORRECTIONS):
        crossing = _search_upwards(checker, check)
        if crossing is None:
            break
        arms = round_arms(max(crossing.n, check["n"] + 1), inputs.treated_share)
        check = (checker.affordable([arms.total]) or checker).check(arms)
        if check["power_ci"][1] < inputs.power:
            continue
        crossing = Crossing(arms.total, crossing.low, max(crossing.high, arms.total))
        found = crossing_details(crossing, inputs.treated_share) | {"n_simulated": arms.total}
        entry["recommended"] = arm_sizes(arms, inputs.inflation)
        entry["corrected"] = entry["recommended"] | events_at(entry, arms.total)
        entry["corrected"] |= {"n_ci": found["n_simulated_ci"], "check": check}
        entry["details"] = found | entry["details"]
        low, high = check["power_ci"]
        return (
            f"Simulation calls for {arms.total:,} patients, where a fresh check gave"
            f" {check['power']:.1%} (95% interval {low:.1%} to {high:.1%})."
        )
    entry["recommended"] = None
    return "No size within reach of simulation met the target."


def _level_notes(check: Json, level: float) -> Iterable[tuple[str, str]]:
    at = f"With {check['n']:,} patients"
    if rate_in(check, "type1_error").is_above(level, FALSE_ALARM):
        yield (
            "type1_inflated",
            (
                f"{at}, {check['type1_error']:.1%} of simulated trials with no effect were "
                f"significant, against a level of {100 * level:g}%. The test does not hold its "
                "level here."
            ),
        )
    if check["failed"] > NOTABLE_FAILURES * 2 * check["simulations"]:
        yield (
            "failed_analyses",
            (
                f"{at}, the analysis gave no result in {check['failed']:,} of "
                f"{2 * check['simulations']:,} simulated trials, which count as not significant."
            ),
        )


def _verdict(checker: Checker, entry: Json, level: float) -> Iterable[tuple[str, str]]:
    """Correct the size if it falls short, and judge the check of the size that then stands."""
    target = checker.inputs.power

    def seen(check: Json) -> str:
        return f"With {check['n']:,} patients, simulated power is {check['power']:.1%}"

    if rate_in(entry["check"], "power").is_below(target, FALSE_ALARM):
        short = f"{seen(entry['check'])}, short of the {100 * target:g}% wanted."
        yield "power_short", f"{short} {_correct(checker, entry)}"
    check = (entry["corrected"] or entry)["check"]
    power = rate_in(check, "power")
    if power.value > target + NOTABLE_EXCESS and power.is_above(target, FALSE_ALARM):
        yield (
            "power_exceeds",
            f"{seen(check)}, above the {100 * target:g}% wanted. A smaller trial may do.",
        )
    yield from _level_notes(check, level)


def check_method(
    checker: Checker, entry: Json, level: float, also_at: Iterable[int] = ()
) -> list[Json]:
    """Fill in the entry's checks as they finish, and return their warnings.

    `also_at` lists further sizes that share this method's budget.
    """
    inputs, notes = checker.inputs, []

    def at_size() -> None:
        if entry["n"] is None or entry["n"] > MAX_N:
            return
        limited = checker.affordable([entry["n"], *also_at])
        if limited is None:
            notes.append(("check_skipped", "This trial is too large to check by simulation."))
            return
        entry["check"] = limited.check(Arms(entry["n_treated"], entry["n_control"]))
        if limited.trials < checker.trials:
            message = f"The trial is so large that its check ran {limited.trials:,} simulations."
            notes.append(("check_reduced", message))
        notes.extend(list(_verdict(limited, entry, level)))

    def at_planned_size() -> None:
        if inputs.n:
            entry["check_at_n"] = checker.check(split_total(inputs.n, inputs.treated_share))
            notes.extend(_level_notes(entry["check_at_n"], level))

    together(at_size, at_planned_size)
    return [warning(checker.method, code, message) for code, message in dict.fromkeys(notes)]


def too_much_work(seconds: float) -> str:
    """A message if that many seconds of one core is past the limit for a job."""
    if seconds <= MAX_JOB_SECONDS:
        return ""
    return (
        f"This is about {seconds / 60:,.0f} minutes of computing, and the limit on total work for "
        f"one job is {MAX_JOB_SECONDS // 60}. Ask for less."
    )
