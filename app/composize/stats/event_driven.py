"""Trials that end when a count of events is reached: what to expect, and simulating them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.stats.censoring import middles
from composize.stats.marginal import Counted, events_and_risk
from composize.stats.scenario import Scenario
from composize.stats.sequential.cuts import Staggered
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Cohort, Trial

LONGEST_WAIT = 10  # times the planned length. A trial ends then, whatever its count
_GROWTH = 1.25


def _horizons(scenario: Scenario) -> Iterator[float]:
    """Later and later dates from the planned end, so that nothing is worked out far past need."""
    date, spread, limit = (
        scenario.censoring.end,
        scenario.censoring.spread,
        scenario.censoring.limit,
    )
    last = min(LONGEST_WAIT * date, spread + limit)
    while date < last:
        yield date
        date *= _GROWTH
    yield last


def expected_counts(scenario: Scenario, counted: Counted, dates: Floats) -> Floats:
    """[(treated, control), date]: events by then, for each patient that the arm is to have."""
    grid, counts = scenario.ended_on(dates[-1]).grid(1000), []
    for treated in (True, False):
        events, _ = events_and_risk(scenario, treated, counted, grid)
        cuts = (scenario.censoring.ended_on(date) for date in dates)
        counts.append([events @ cut.survival(middles(grid), treated) for cut in cuts])
    return np.array(counts)


class Wait(NamedTuple):
    """The date at which a count is expected. If it never is, the last date and the count then."""

    date: float
    events: float


def expected_wait(scenario: Scenario, counted: Counted, arms: Arms, target: int) -> Wait:
    for horizon in _horizons(scenario):
        count = float(np.dot(arms, expected_counts(scenario, counted, np.array([horizon])))[0])
        if count >= target:
            dates = np.linspace(0, horizon, 401)
            counts = np.dot(arms, expected_counts(scenario, counted, dates))
            return Wait(float(np.interp(target, counts, dates)), target)
    return Wait(horizon, count)


class Trigger(NamedTuple):
    """An analysis is run once it has this many events, and not before this date."""

    events: int
    not_before: float = 0.0  # which must not be after the scenario's planned end


class Ended(NamedTuple):
    trial: Trial  # without those who had not yet entered
    date: float
    reached: bool


def _event_dates(cohort: Cohort, entry: Floats, counted: Counted) -> Floats:
    if counted == "first":
        time, happened = cohort.first_event()
        return np.asarray((entry + time)[happened])
    recurrences = np.repeat(entry, cohort.counts) + cohort.times
    return np.append(recurrences, (entry + cohort.end)[cohort.died & (counted == "total")])


def _ended(whole: Staggered, dates: Floats, trigger: Trigger) -> Ended:
    target = trigger.events
    if len(dates) < target:
        last = max((entry + arm.end).max() for arm, entry in zip(*whole, strict=True))
        return Ended(whole.trial, max(last, trigger.not_before), False)
    # A hair later, so that rounding cannot lose the last event.
    date = np.partition(dates, target - 1)[target - 1] * (1 + 1e-12)
    date = max(date, trigger.not_before)
    return Ended(whole.on(date), date, True)


def event_driven_trials(
    scenario: Scenario,
    counted: Counted,
    targets: Sequence[int],
    arms: Arms,
    stream: int,
    trials: int,
    not_before: Sequence[float] = (),
) -> Iterator[list[Ended]]:
    """Yield each trial as it is at each count of events, but no sooner than any `not_before` date.

    A trial that is short of the last count is run again for longer.
    """
    triggers = list(map(Trigger, targets, not_before or [0.0] * len(targets)))
    target = targets[-1]
    simulators = [Simulator(scenario.ended_on(date)) for date in _horizons(scenario)]
    step = 0
    for numbers in (stream_for(stream, k) for k in range(trials)):
        entries = simulators[0].entries(arms, numbers)
        for step in range(step, len(simulators)):  # noqa: B020  (from where the last one ended)
            whole = Staggered(simulators[step].trial(arms, numbers), entries)
            dates = np.concatenate(
                [_event_dates(*arm, counted) for arm in zip(*whole, strict=True)]
            )
            if len(dates) >= target:
                break
        yield [_ended(whole, dates, trigger) for trigger in triggers]
        step = max(step - (len(dates) > _GROWTH**2 * target), 0)
