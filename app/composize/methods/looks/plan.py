"""From a method's size with no looks to its size with them."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from composize.kernels.arrays import Floats
from composize.methods.looks.notes import look_notes
from composize.methods.looks.procedure import Chances, Course, Procedure, Rule
from composize.methods.looks.sample import anchored, look_batches
from composize.methods.looks.schedule import (
    Refused,
    course_by_counts,
    information_of,
    look_schedule,
)
from composize.methods.looks.solve import Solved, solved_looks, stops_by_size
from composize.methods.margin import null_harm
from composize.methods.method import Method
from composize.methods.sizing import (
    REQUIRED_PRECISION,
    TARGET_PRECISION,
    Sizing,
    curve_end,
    sample_until_precise,
)
from composize.plans.chunks import Ledger, if_ready, task
from composize.plans.limits import MAX_N
from composize.stats.power import round_up
from composize.stats.sequential.bounds import Bounds
from composize.stats.sequential.terms import Terms
from composize.stats.trial import Arms

_NODES = 33
_STOPS_FOR_HARM = (
    "an early look points the other way from the final analysis, so larger trials would only stop"
    " for that more often"
)


class _Null(NamedTuple):
    course: Course
    correlation: Floats
    effects: Floats  # of each z. With the final ratio at a margin, the earlier ones need not be


def _null(method: Method, course: Course, ledger: Ledger) -> _Null:
    design, last = method.design, (course.events or [0.0])[-1]
    counting = method.waits_for_events

    def target(arms: Arms) -> int | None:
        return round_up(arms.total * last) if counting else None

    part = partial(task, design=design, stream=method.stream)
    harm = null_harm(method, ledger, target, MAX_N) or 0.0
    if counting:
        course = ledger.one(part(course_by_counts, harm=harm, events=course.events))
    rows = ledger.one(part(look_batches, harm=harm, dates=course.dates, number=0))
    sampler = method.with_harm(harm).sampler()
    terms = sampler.terms(np.array(rows, float).mean(axis=0), len(course.dates))
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = terms.effects(-terms.benefit[-1]) if harm else np.zeros(len(course.dates))
        return _Null(course, terms.correlation, effects)


def _null_chances(null: _Null, bounds: Bounds, sizes: Floats, ledger: Ledger) -> list[Chances]:
    """With futility obeyed, and then with it ignored."""
    sizes = sizes if null.effects.any() else sizes[:1]
    part = partial(task, stops_by_size, effects=null.effects, covariance=null.correlation)
    both = [part(bounds=each, sizes=sizes) for each in (bounds, bounds.without_futility())]
    return [Chances(sizes, np.array(stops)) for stops in ledger.need(both)]


def _statistics(terms: Terms, method: Method) -> dict[str, Floats]:
    errors = np.sqrt(terms.used)
    return {
        "effects": terms.effects(method.test.log_margin),
        "covariance": terms.covariance / np.outer(errors, errors),
    }


def _procedure(method: Method, base: Sizing, course: Course, ledger: Ledger) -> Procedure:
    """A first solution says how much each analysis matters, and so when the sample is enough."""
    design, sampler, dates = method.design, method.sampler(), course.dates
    towards = int(np.sign(base.law.effect)) if base.size else 0
    part = partial(task, look_batches, design=design, stream=method.stream, harm=None, dates=dates)
    early = if_ready(_null, method, course, ledger)  # so that it need not wait for the other sample
    pilot = ledger.need([part(number=0), part(number=1)])
    means = np.array([*pilot[0], *pilot[1]], float).mean(axis=0)
    null = early or _null(method, course, ledger)

    def terms_of(means: Floats) -> Terms:
        with np.errstate(divide="ignore", invalid="ignore"):
            return anchored(sampler.terms(means, len(dates)), method, base)

    def solve(means: Floats) -> tuple[Floats, Solved]:
        known = np.where(np.isfinite(np.diag(null.correlation)), 1, np.nan)
        information = information_of(sampler.terms(means, len(dates)).used * known, dates, design)
        given = {"information": information, "null_correlation": null.correlation}
        given |= _statistics(terms_of(means), method)
        return information, ledger.one(task(solved_looks, design=design, towards=towards, **given))

    (information, solved), error = solve(means), 0.0
    if solved.size:
        law = base.law._replace(spread=1.0)
        weights = law.needed_drift * np.array(solved.weights)

        def statistic(means: Floats) -> Floats:
            return np.asarray(terms_of(means).effects(law.test.log_margin) @ weights)

        room = math.sqrt(REQUIRED_PRECISION**2 - min(base.relative_error, TARGET_PRECISION) ** 2)
        sample = sample_until_precise(ledger, lambda k: part(number=k), statistic, law, 0, room)
        means, error = sample.mean, 2 * sample.se / max(abs(sample.effect), 1e-300)
        information, solved = solve(means)
    terms, largest = terms_of(means), design.n or 4
    if solved.size:
        largest = max(4 * solved.size, curve_end(base.law), 16)
    sizes = np.unique([*largest * np.linspace(0, 1, _NODES) ** 2, solved.size or 0, design.n or 0])
    given = _statistics(terms, method)
    with_effect = task(stops_by_size, bounds=solved.bounds, sizes=sizes, **given)
    ledger.so_far(with_effect)  # so that it need not wait for the null's
    null_stops, null_crossings = _null_chances(null, solved.bounds, sizes, ledger)
    return Procedure(
        rule=Rule(course, solved.bounds, solved.textbook, towards),
        information=information,
        terms=terms,
        null_course=null.course,
        null_correlation=null.correlation,
        null_stops=null_stops,
        null_crossings=null_crossings,
        alpha=np.array(solved.alpha),
        textbook_level=solved.textbook_level,
        size=solved.size,
        relative_error=error,
        stops=Chances(sizes, np.array(ledger.one(with_effect))),
    )


def _refused(method: Method, base: Sizing, reason: str) -> Sizing:
    return method.completed(replace(base, impossible=reason, refuses_looks=True))


def sized(method: Method, ledger: Ledger) -> Sizing:
    """The method's size, with the design's looks if it has any."""
    design = method.design
    if not design.interim_looks:
        return method.size(ledger)
    if fault := method.cannot_test:
        return _refused(method, method.size(ledger), f"This does not apply: {fault.message}.")
    scheduled = task(look_schedule, design=design, stream=method.stream)
    ledger.so_far(scheduled)  # so that it need not wait for the size
    base, schedule = method.size(ledger), ledger.one(scheduled)
    if base.impossible or base.effect_se == np.inf:
        return base
    if schedule.refusal:
        return _refused(method, base, schedule.refusal)
    try:
        found = _procedure(method, base, schedule.course, ledger)
    except Refused as refusal:
        return _refused(method, base, str(refusal))
    impossible = _STOPS_FOR_HARM if base.size and not found.size else ""
    sizing = method.completed(replace(base, looks=found, without_looks=base, impossible=impossible))
    return replace(sizing, notes=(*base.notes, *schedule.notes, *look_notes(method, sizing, found)))
