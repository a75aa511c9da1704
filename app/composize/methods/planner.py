"""Turn a method's large-sample answer into the analyses and bounds of a trial of a given size."""

from dataclasses import dataclass

import numpy as np

from composize.methods.base.method import Method, Target
from composize.methods.checks import Checker
from composize.methods.margin import nulls_of
from composize.methods.sizing import Sizing
from composize.methods.trial_plan import PlannedAnalysis, TrialPlan
from composize.plans.chunks import Ledger
from composize.stats.trial import Arms


def final_analysis_alone(method: Method, time: float | None, events: int | None) -> PlannedAnalysis:
    """Return the date, event count and bound of a trial's only analysis, if it has no looks."""
    return PlannedAnalysis(
        time=time,
        events=events,
        information=1.0,
        efficacy_z=None if method.is_joint else method.test.critical_z,
        futility_z=None,
    )


def plan_of(
    method: Method, arms: Arms, analyses: list[PlannedAnalysis], power_counts: int = 0
) -> TrialPlan:
    """Return the plan of a trial that runs a method's test at each of these analyses."""
    return TrialPlan(
        n_treated=arms.treated,
        n_control=arms.control,
        ending=method.ending,
        level=method.test.level,
        sides=method.test.sides,
        margin=method.design.noninferiority_margin,
        power_counts=power_counts,
        analyses=analyses,
    )


@dataclass(frozen=True)
class Planner:
    """Plans one method's trial at any sample size, with the same bounds on z at every size."""

    method: Method
    sizing: Sizing
    target: Target  # the count of events that ends a trial of a given size, if one does
    # The method on the calendar that `sizing` is for. A user's event target moves the end.
    as_sized: Method

    @property
    def end(self) -> float:
        """The date on which the trial is expected to end."""
        return self.as_sized.design.calendar.end

    @property
    def dates(self) -> list[float]:
        """The date on which each analysis is expected, ending with the final one."""
        procedure = self.sizing.looks
        return procedure.rule.schedule.dates if procedure else [self.end]

    def entered(self, n: float, date: float) -> float:
        """Return how many of n patients are expected to have entered by a date."""
        return n * float(self.method.design.calendar.entered(np.array(date)))

    def power(self, n: int) -> float | None:
        """Return the large-sample power of a trial of n patients, if the method has one."""
        if self.sizing.impossible:
            return None
        return self.sizing.power(self.entered(n, self.end))

    def _planned_time(self, expected: float) -> float | None:
        """Return the date to write in a trial's plan for an analysis expected on a given date.

        It is None if the design has no times.
        """
        design = self.method.design
        if not design.is_timed:
            return None
        # A trial that waits for both is held to the planned end, however late its count is due.
        return min(expected, design.calendar.end) if self.method.ending == "both" else expected

    def _analyses(self, target: int | None) -> list[PlannedAnalysis]:
        """Return each analysis's date, event count and bounds, given any final event target."""
        procedure = self.sizing.looks
        if procedure is None:
            return [final_analysis_alone(self.method, self._planned_time(self.end), target)]
        rule = procedure.rule
        counts = rule.event_counts(target) if target else None
        return [
            PlannedAnalysis(
                time=self._planned_time(date),
                events=counts[k] if counts else None,
                information=procedure.information[k],
                efficacy_z=rule.bounds.efficacy[k],
                futility_z=rule.futility_z(k),
            )
            for k, date in enumerate(rule.schedule.dates)
        ]

    def plan(self, arms: Arms) -> TrialPlan:
        """Return the plan of the method's trial with these arms: its analyses and their bounds."""
        procedure = self.sizing.looks
        power_counts = procedure.rule.towards if procedure else 0
        return plan_of(self.method, arms, self._analyses(self.target(arms)), power_counts)

    def checker(self, arms: Arms, ledger: Ledger) -> Checker | None:
        """Return what simulates the planned trials for their power and type I error, or else None.

        It is None if no harm reaches the margin, so that there is no null hypothesis. A margin's
        null hypotheses are found for a trial of `arms`, whose event target sets the date on which
        they must reach it.
        """
        method = self.method
        nulls = nulls_of(method, ledger, arms, self.target(arms))
        if not nulls:
            return None
        procedure = self.sizing.looks
        textbook = procedure.rule.textbook if procedure else None
        return Checker(method, ledger, method.check_trials, nulls, self.plan, textbook)
