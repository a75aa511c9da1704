"""Choose the trial that a protocol describes, and gather what is known of that trial."""

from typing import NamedTuple

from composize.methods.looks.results import ByTruth, Look
from composize.methods.method import Method
from composize.methods.results import Check, Enrolled, MethodResult
from composize.methods.trial_plan import PlannedAnalysis, TrialPlan
from composize.stats.power import split_total
from composize.stats.trial import Arms


class Described(NamedTuple):
    """One plan, with the figures that belong to it and to no other size."""

    plan: TrialPlan
    entry: MethodResult  # whose details are those of this trial
    check: Check | None
    enrolled: Enrolled | None
    expected_n: ByTruth | None
    expected_duration: ByTruth | None
    is_planned_size: bool


def _rebuilt_plan(
    method: Method, arms: Arms, target: int | None, end: float, looks: list[Look] | None
) -> TrialPlan:
    """Return the plan of a result that was stored before results held their plans."""
    design, test = method.design, method.test
    analyses = [
        PlannedAnalysis(
            time=look.time,
            events=round(look.events) if target and look.events else None,
            information=look.information,
            efficacy_z=look.efficacy_z,
            futility_z=look.futility_z,
        )
        for look in looks or ()
    ]
    only = PlannedAnalysis(
        time=end if design.is_timed else None,
        events=target,
        information=1.0,
        efficacy_z=None if method.is_joint else test.critical_z,
        futility_z=None,
    )
    return TrialPlan(
        n_treated=arms.treated,
        n_control=arms.control,
        ending=method.ending,
        level=test.level,
        sides=test.sides,
        margin=design.noninferiority_margin,
        power_counts=0,
        analyses=analyses or [only],
    )


def own_trial(method: Method, entry: MethodResult) -> Described | None:
    """Return the trial of the size that the method stands behind, if it has one."""
    if not (size := entry.final):
        return None
    arms, end = Arms(size.n_treated, size.n_control), method.design.calendar.end
    plan = entry.trial_plan or _rebuilt_plan(method, arms, size.events_target, end, entry.looks)
    expected = (entry.expected_n, entry.expected_duration)
    return Described(plan, entry, size.check, entry.enrolled, *expected, is_planned_size=False)


def planned_trial(method: Method, entry: MethodResult) -> Described | None:
    """Return the trial of the user's planned size, if there is one and it can be run."""
    design, check, plan = method.design, entry.check_at_n, entry.trial_plan_at_n
    if plan is None and design.n and check:
        arms = split_total(design.n, design.treated_share)
        end = entry.timeline.time[-1] if entry.timeline else design.calendar.end
        plan = _rebuilt_plan(method, arms, check.events_target, end, entry.looks_at_n)
    if plan is None:
        return None
    own = entry.model_copy(update={"details": entry.details_at_n or entry.details})
    expected = (check.expected_n, check.expected_duration) if check else (None, None)
    return Described(plan, own, check, entry.enrolled_at_n, *expected, is_planned_size=True)


def described_trial(method: Method, entry: MethodResult) -> Described | None:
    """Return the trial that will be run: that of the planned size if one was entered."""
    return planned_trial(method, entry) or own_trial(method, entry)
