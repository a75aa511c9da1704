"""The base class of every sample size method: its test, size, null hypotheses and simulations."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from composize.assumptions.baseline_risk import Adjustment
from composize.assumptions.conduct import ConductInputs
from composize.assumptions.scenario.population import Population
from composize.assumptions.trial import CONFIRMING_SIMULATIONS, Ending
from composize.formats import rounded
from composize.methods.base.event_clock import EventClock
from composize.methods.base.wording import Wording
from composize.methods.nulls import Harmed, Null, NullHypothesis
from composize.methods.results import Events, MethodResult, Own
from composize.methods.sizing import Sizing
from composize.methods.trial_plan import TrialPlan
from composize.plans.chunks import Ledger
from composize.plans.inputs import Problem
from composize.stats.event_driven import CountsBy
from composize.stats.power import Test, split_total
from composize.stats.sequential.cuts import Analysed
from composize.stats.sequential.terms import Sampler
from composize.stats.trial import Arms

Target = Callable[[Arms], int | None]  # the count at which a trial of that size ends, if any
GRID_INPUTS = ("n_min", "n_max", "n_step")  # those that ask for a grid of checks
_NEGLIGIBLE_EFFECT = 1e-6
# The work that each interim look adds to a simulated trial, as a share of that without looks. Like
# every estimate of cost, it decides where chunks begin, and so which random numbers a trial gets.
_COST_OF_A_LOOK = 0.7
Given = TypeVar("Given", bound=ConductInputs)


class Method(ABC, Generic[Given, Own]):
    """The numerics of a sample size method, applied to one design. Its wording is in `words`."""

    name: ClassVar[str]  # in inputs and results
    wording: ClassVar[type[Wording]]
    entry_model: ClassVar[type[MethodResult]]  # its part of a result, with its own details
    lenient_when_small: ClassVar[bool] = False  # as Wald tests are that estimate a dispersion
    can_adjust: ClassVar[bool] = True  # whether its analysis can allow for strata or a risk score
    counts_events: ClassVar[bool] = False  # whether its entry has `expected_events`

    def __init__(self, design: Given) -> None:
        self.design = design

    @cached_property
    def words(self) -> Wording:
        return self.wording(self)

    @classmethod
    def details_model(cls) -> Any:
        """Return the class that holds this method's own figures in a result."""
        return cls.entry_model.model_fields["details"].annotation

    # The test

    @property
    def test(self) -> Test:
        """The significance level, sides and margin with which the method's test is really run."""
        return self.design.test

    @property
    @abstractmethod
    def benefit_is_above_one(self) -> bool: ...

    @property
    def benefit_sign(self) -> int:
        """+1 if a ratio above 1 is a benefit, as for a win ratio, and −1 if one below 1 is."""
        return 1 if self.benefit_is_above_one else -1

    @property
    def is_joint(self) -> bool:
        """Whether the method's test covers several effects at once, and so has no direction."""
        return False

    @property
    def test_problem(self) -> Problem | None:
        """Why the method's test cannot be run on this design, or None if it can.

        The design is still accepted, and its other methods still answer.
        """
        return None

    @property
    def adjustment(self) -> Adjustment:
        """How the method's analysis allows for baseline risk. Some cannot do as the design asks."""
        return self.design.adjustment if self.can_adjust else "none"

    def unadjusted(self) -> Self:
        """Return this method for the same patients, in a trial that ignores their baseline risk."""
        return type(self)(self.design.unadjusted())

    # The patients, and the end of the trial

    @property
    def uses_own_inputs(self) -> bool:
        """Whether the method is sized from its own inputs, and not the shared patient model."""
        return False

    def reads(self, name: str) -> bool:
        """Whether the input of this name bears on the patients that the method is sized for."""
        return True

    @property
    def ratios(self) -> tuple[str, ...]:
        """The names of the hazard ratios among the inputs that state the method's effect."""
        return ()

    @property
    def has_too_many_events(self) -> bool:
        """Whether the size needs simulated patients, and they have too many events to simulate."""
        return False

    def limit_problem(self) -> Problem | None:
        """Return an error if patients have too many events, or a target or horizon is out of reach.

        The answer is None if the design is within the method's limits. In a sweep or a stress test,
        such an error blanks this method's cell alone.
        """
        return None

    @property
    def ending(self) -> Ending:
        """Whether the method's trial ends on its date, at a count of events, or after both."""
        return "date"

    @abstractmethod
    def _counts_towards_target(self) -> CountsBy:
        """Return what gives each arm's expected count towards an event target, by any dates."""

    @property
    def event_clock(self) -> EventClock | None:
        """What turns counts of events into expected dates, or None if a date ends the trial."""
        if self.ending == "date":
            return None
        earliest_end = self.design.calendar.end if self.ending == "both" else 0.0
        return EventClock(self.design.censoring, self._counts_towards_target(), earliest_end)

    def unreached_target_problem(self) -> Problem | None:
        """Return an error if the user's planned size cannot be expected to reach their target."""
        design = self.design
        clock = self.event_clock
        if not (clock and design.n and design.target_events):
            return None
        wait = clock.wait_for(split_total(design.n, design.treated_share), design.target_events)
        if wait.events >= design.target_events:
            return None
        return Problem(
            "target_events",
            f"This cannot be reached. Even {rounded(wait.date)} {design.time_unit} after the first"
            f" entry, {design.n:,} patients are expected to"
            f" {self._short_of_target(math.floor(wait.events))}. Lower the target, or plan more"
            " patients or a later end.",
        )

    def _short_of_target(self, events: int) -> str:
        """Say what patients have by a count that is short of their target, after "expected to"."""
        words = self.words
        counted = f"{events:,} {words.counted_events}"
        return f"have had only {counted}, which is what “{words.title}” counts"

    def ended_on(self, date: float) -> Self:
        """Return this method for the same patients, in a trial that ends on another date."""
        return type(self)(self.design.ended_on(date))

    # The size

    @abstractmethod
    def size(self, ledger: Ledger) -> Sizing[Own]:
        """Find the method's standardised effect, and so its size, for a trial with no looks."""

    def completed(self, sizing: Sizing[Own]) -> Sizing[Own]:
        """Return a large-sample answer with what follows from its size, such as the events needed.

        It is called again after interim looks have changed that size.
        """
        return sizing

    @abstractmethod
    def expected_ratio(self, details: Own) -> float | None:
        """Return the ratio that the method's estimate tends to, from its figures in a result."""

    def too_few_followed(self, arms: Arms, date: float) -> str:
        """Say how few patients of a trial of this size are followed for long enough by a date.

        The answer is a clause, or "" if they are enough for large-sample theory to hold.
        """
        return ""

    def expected_events(
        self, arms: Arms, details: Own, implied: Population | None
    ) -> Events | None:
        """Return the events to expect in a trial of this size, if the method counts any."""
        return None

    # Interim looks

    @abstractmethod
    def sampler(self) -> Sampler:
        """Return what estimates the log ratio of analyses on any dates, and their covariance."""

    @abstractmethod
    def events_by(self, dates: Sequence[float]) -> list[float] | None:
        """Return the events expected by each date, divided by the trial's full sample size."""

    # Null hypotheses

    @property
    @abstractmethod
    def benefits(self) -> list[float]:
        """The treatment's true effect on each outcome, positive for benefit. Only signs count."""

    @property
    def tested_benefits(self) -> list[float]:
        """The treatment's true effects on the outcomes that are tested, positive for benefit."""
        return self.benefits

    @property
    @abstractmethod
    def ways_to_harm(self) -> tuple[Harmed, ...]:
        """The sets of outcomes that a null hypothesis may make worse, to reach a margin."""

    @property
    def harm_to_balance(self) -> Harmed | None:
        """The outcomes to shift so that the null hypothesis of superiority has a ratio of 1.

        It is None if taking away the treatment's effect is enough for that.
        """
        return None

    @abstractmethod
    def under_null(self, null: Null) -> Self:
        """Return this method on the same patients, with a null's harm as the only effect."""

    @abstractmethod
    def null_hypothesis(self, null: Null) -> NullHypothesis:
        """Return a null hypothesis's label and its ratio for each outcome, for a result."""

    # Checks by simulation

    @property
    def analysis_key(self) -> str:
        """The name of the analysis run on simulated trials, which seeds their random numbers.

        Methods that size the same analysis have one key, and so share their simulated trials.
        """
        return self.name

    @property
    def can_be_checked(self) -> bool:
        return not self.test_problem

    @property
    def is_primary(self) -> bool:
        """Whether the user chose this method for the trial's primary analysis."""
        return self.design.primary_method == self.name

    @property
    def is_confirmed(self) -> bool:
        """Whether the user chose this method for the long simulation that a protocol can quote."""
        return self.design.confirm == self.name

    @property
    def check_trials(self) -> int:
        """The number of trials that a check simulates under each hypothesis."""
        if self.is_confirmed:
            return max(self.design.simulations, CONFIRMING_SIMULATIONS)
        return self.design.simulations

    @abstractmethod
    def final_z(self, arms: Arms, stream: int, trials: int) -> Iterable[float]:
        """Simulate trials that have one analysis, on their planned date, and return each one's z.

        A z is positive for benefit, and NaN if the analysis fails.
        """

    @abstractmethod
    def analyses_on(
        self, dates: Sequence[float], arms: Arms, stream: int, trials: int
    ) -> Iterable[list[Analysed]]:
        """Simulate trials, and return each one's z and patients entered on each of these dates."""

    def simulated_analyses(
        self, plan: TrialPlan, stream: int, trials: int
    ) -> Iterable[list[Analysed]]:
        """Simulate trials that follow a plan, and return the z, patients and date of each analysis.

        A trial goes on to its end, past any bound, so that several rules can be tried on it.
        """
        if plan.looks:
            return self.analyses_on(plan.dates, plan.arms, stream, trials)
        patients = plan.arms.total
        end = plan.dates[-1]
        return ([Analysed(z, patients, end)] for z in self.final_z(plan.arms, stream, trials))

    @abstractmethod
    def trial_seconds(self, n: int) -> float:
        """Estimate the seconds to simulate and analyse one trial of n patients, with no looks.

        The estimate decides where chunks of work begin, so changing it changes simulated results.
        """

    def check_seconds(self, n: int) -> float:
        """Estimate the seconds to simulate and analyse one trial of n patients, with its looks."""
        return self.trial_seconds(n) * (1 + _COST_OF_A_LOOK * self.design.interim_looks)

    @property
    def user_grid(self) -> list[int]:
        """The grid of further sample sizes that the user asked to have checked by simulation."""
        return []

    def grid_around(self, n: int) -> list[int]:
        """Return further sample sizes around n to simulate, for when the user gave no grid."""
        return []


def signs_of(effects: Iterable[float]) -> set[float]:
    """Return a set that holds 1 if any of these effects is a benefit, and −1 if any is a harm."""
    return {math.copysign(1, each) for each in effects if abs(each) > _NEGLIGIBLE_EFFECT}
