"""The pipeline's first step: all that large-sample theory says of one method's trial."""

from dataclasses import dataclass

from composize.methods.base.method import Method
from composize.methods.ending import EventEnding, OwnTarget, ending_of
from composize.methods.horizon_notes import FEW_AT_HORIZON, PLANNED_FEW_AT_HORIZON, horizon_notes
from composize.methods.planner import Planner
from composize.methods.size import sized
from composize.methods.size_notes import size_notes
from composize.methods.sizing import Sizing
from composize.methods.strata_notes import strata_notes
from composize.plans.chunks import Ledger, if_ready
from composize.plans.results import Note
from composize.stats.power import split_total
from composize.stats.trial import Arms


@dataclass(frozen=True)
class Formula:
    """One method's sample size by formula, and what to expect of any event target that ends it.

    This is all that is known before any trial is simulated.
    """

    method: Method
    sizing: Sizing
    arms: Arms | None  # the formula's size, if it is finite
    ending: EventEnding | None  # if the trial ends at a count of events
    unadjusted_arms: Arms | None = None  # the size that an adjusted analysis is compared with

    @property
    def planned_arms(self) -> Arms | None:
        """The arms of the size that the user plans to enrol, if they gave one."""
        design = self.method.design
        return split_total(design.n, design.treated_share) if design.n else None

    @property
    def own_target(self) -> OwnTarget | None:
        """What to expect with the user's planned size and event target, if both are given."""
        return self.ending.own if self.ending else None

    @property
    def notes(self) -> list[Note]:
        """The warnings about the formula's sample size, and about the user's event target."""
        about_ending = self.ending.notes if self.ending else ()
        about_strata = strata_notes(self.method, self.arms, self.planned_arms)
        return [
            *size_notes(self.sizing),
            *about_ending,
            *about_strata,
            *horizon_notes(self.planner, self.arms, FEW_AT_HORIZON),
            *horizon_notes(self.planned_size_planner, self.planned_arms, PLANNED_FEW_AT_HORIZON),
        ]

    def events_target(self, arms: Arms) -> int | None:
        """Return the event target for these arm sizes, or None if the trial ends on its date.

        The target is the number of events expected by the planned end.
        """
        return self.ending.planned.target(arms) if self.ending else None

    def _if_runnable(self, planner: Planner) -> Planner | None:
        lacks_bounds = self.method.design.interim_looks and not planner.sizing.looks
        return None if self.method.test_problem or lacks_bounds else planner

    @property
    def planner(self) -> Planner | None:
        """The planner of the method's trial at any sample size, or None if it cannot be run."""
        method = self.method
        return self._if_runnable(Planner(method, self.sizing, self.events_target, as_sized=method))

    @property
    def planned_size_planner(self) -> Planner | None:
        """The planner of the trial of the user's planned size, or None if that cannot be run.

        A user's own event target belongs to the planned size alone, and has looks of its own.
        """
        own = self.own_target
        if own is None:
            return self.planner
        target = own.timeline.events_target
        return self._if_runnable(Planner(self.method, own.sizing, lambda _: target, own.method))


def _unadjusted_arms(method: Method, ledger: Ledger) -> Arms | None:
    """Return the size that a stratified or adjusted method would need if it were neither."""
    if method.adjustment == "none":
        return None
    return sized(method.unadjusted(), ledger).arms(method.design.treated_share)


def formula_of(method: Method, ledger: Ledger) -> Formula:
    """Return a method's large-sample size, as a Formula.

    If the trial ends at a count of events, the Formula also has that count's expected course.
    """
    ending = if_ready(ending_of, method, ledger)  # asked for now, so as not to wait for the size
    if_ready(_unadjusted_arms, method, ledger)  # likewise
    sizing = sized(method, ledger)
    arms = sizing.arms(method.design.treated_share)
    ending = ending or ending_of(method, ledger)
    return Formula(method, sizing, arms, ending, _unadjusted_arms(method, ledger))
