"""The base of the sample size methods for recurrent events and death. Each has an estimator."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from composize.assumptions.conduct import ENDING_INPUTS
from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import (
    events_per_patient,
    in_model_terms,
    scenario_of,
    too_many_events_problem,
)
from composize.assumptions.scenario.population import Population
from composize.assumptions.scenario.risk_score import baseline_risk_in, score_correlation_in
from composize.assumptions.trial import Ending, TrialInputs
from composize.assumptions.unused import Unused
from composize.formats import listed
from composize.methods.base.method import Method
from composize.methods.base.wording import ScenarioWording
from composize.methods.intransitivity import Intransitivity
from composize.methods.nulls import NO_EFFECT, Harmed, Null, NullHypothesis
from composize.methods.results import Events, Own
from composize.methods.trial_plan import TrialPlan
from composize.plans.chunks import Ledger
from composize.plans.inputs import Problem
from composize.plans.limits import MAX_EVENTS_PER_PATIENT
from composize.plans.results import Note
from composize.stats.estimators.estimator import BOTH_OUTCOMES, Estimator
from composize.stats.estimators.horizon import HorizonEstimator
from composize.stats.estimators.planned import as_planned
from composize.stats.event_driven import CountsBy, event_driven_trials, expected_counts
from composize.stats.marginal import Counted
from composize.stats.power import Test
from composize.stats.risk_scores import NO_BASELINE_RISK, BaselineRisk
from composize.stats.scenario import Scenario
from composize.stats.sequential.cuts import Analysed, TwinsSeen, trials_on, twins_on
from composize.stats.simulate import Simulator, TooManyEvents
from composize.stats.trial import Arms, TrialModel, run_sizes
from composize.stats.trial_record import RecordRun, TrialRecord

_RATIO_OF = {"recurrences": "hr_recurrent", "death": "hr_death"}

Given = TypeVar("Given", bound=ScenarioInputs)


class ScenarioMethod(Method[Given, Own]):
    """A sample size method for recurrent events and death, checked on simulated trials."""

    wording: ClassVar[type[ScenarioWording]]
    counts_events = True
    own_inputs: ClassVar[tuple[str, ...]] = ()  # given together, in place of the scenario
    options: ClassVar[tuple[str, ...]] = ()  # the other inputs that only some methods read
    required_options: ClassVar[tuple[str, ...]] = ()  # those without which it is not offered
    by_default: ClassVar[bool] = False  # whether a design has it without asking
    reads_repeats: ClassVar[bool] = True  # whether it uses recurrences after a patient's first
    study_stratifies: ClassVar[bool] = False  # whether a study also runs it within strata

    @cached_property
    def words(self) -> ScenarioWording:
        return self.wording(self)

    # The estimator, and where it is run

    @property
    @abstractmethod
    def estimator(self) -> Estimator:
        """The estimator that the method's sample size is for, set up with the design's options."""

    @cached_property
    def planned_estimator(self) -> Estimator:
        """The estimator as the trial runs it, allowing for any risk score or strata."""
        return as_planned(self.estimator, self.risk.records_score, len(self.risk.strata))

    @classmethod
    @abstractmethod
    def upload_estimators(cls) -> dict[str, Estimator]:
        """Return the method's estimators for the conventional analyses of uploaded data, by name.

        The first is the analysis that the method's size is for.
        """

    @classmethod
    def horizon_estimators(cls, horizon: float) -> dict[str, HorizonEstimator]:
        """Return any estimators that the method adds to the analysis of an upload at a horizon."""
        return {}

    @property
    def study_estimators(self) -> dict[str, Estimator]:
        """The estimators that the method adds to a simulation study, by their names."""
        return {self.name: self.planned_estimator}

    @property
    def benefit_is_above_one(self) -> bool:
        return self.estimator.benefit_is_above_one

    def ratio_notes(self, ratio: float | None) -> Iterator[Note]:
        """Yield any warnings that the ratio which the estimator tends to can mislead."""
        yield from ()

    # The inputs

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        """Return the names of the inputs that are required when this method is chosen."""
        if given.keys() & cls.own_inputs:
            return cls.own_inputs
        return (*ScenarioInputs.needed_for_scenario(given), *cls.required_options)

    def problems(self) -> Iterator[Problem]:
        """Yield the faults in a design's inputs that matter only when this method is chosen."""
        if self.uses_own_inputs:
            reason = "whose model has one constant effect"
            yield from (self.excluded(name, reason) for name in self.design.dilutions)
            if self.adjustment != "none":
                yield self.excluded("adjustment", "whose model has no frailty to predict")

    def unused_inputs(self) -> Iterator[Unused]:
        """Yield the inputs that play no part for this method, although it is chosen."""
        if self.uses_own_inputs:
            ignored = [name for name in ("hr_recurrent", "hr_death") if not self.reads(name)]
            ignored.append("effect_scale")
            yield Unused(ignored, f"It uses its own inputs: {listed(self.own_inputs)}.", self.name)

    def excluded(self, name: str, reason: str) -> Problem:
        """Return the error for an input that cannot go with the method's own model inputs."""
        own = f"the own inputs of “{self.wording.label}” ({listed(self.own_inputs)})"
        return Problem(name, f"This cannot go with {own}, {reason}. Clear one or the other.")

    @property
    def uses_own_inputs(self) -> bool:
        return any(getattr(self.design, name) is not None for name in self.own_inputs)

    @property
    def ratios(self) -> tuple[str, ...]:
        return ("hr_recurrent", "hr_death") if self.design.has_deaths else ("hr_recurrent",)

    def reads(self, name: str) -> bool:
        if not self.uses_own_inputs:
            return name in ScenarioInputs.model_fields
        of_trial = (*TrialInputs.model_fields, *ENDING_INPUTS)
        return name in (*self.own_inputs, *self.ratios, *of_trial)

    @property
    def reads_counted_events(self) -> bool:
        """Whether `counted_events`, the choice to count deaths as events, affects this method."""
        return self.ending != "date" and self.counted != "first"

    # The patients

    @cached_property
    def scenario(self) -> Scenario:
        """The model of the patients that the method is sized and checked on."""
        return scenario_of(self.design)

    @cached_property
    def risk(self) -> BaselineRisk:
        """What the method's analysis is told of each patient's baseline risk."""
        if self.adjustment == "none":
            return NO_BASELINE_RISK
        return baseline_risk_in(self.scenario, self.design)

    def as_analysed(self, scenario: Scenario) -> Scenario:
        """Return a scenario without any follow-up that the method's estimator would not read."""
        return scenario

    def simulator(self, scenario: Scenario | None = None) -> Simulator:
        """Return a simulator of the method's patients, whose records have any scores or strata.

        `scenario` may be the method's own with another calendar.
        """
        return Simulator(self.as_analysed(scenario or self.scenario), risk=self.risk)

    def model(self) -> TrialModel:
        """Return the simulator of whole trials with one analysis, for checking a sample size."""
        return Simulator(self.as_analysed(self.scenario))

    def dated(self, until: float = 0.0) -> Scenario:
        """Return the model of the patients with calendar dates of entry, for cutting at any date.

        They are followed to the planned end, or to `until` if that is later.
        """
        calendar = self.design.calendar
        if until > calendar.end:
            calendar = calendar.ended_on(until)
        return replace(self.scenario, censoring=calendar)

    @cached_property
    def events_per_patient(self) -> float:
        """A rough count of a patient's events, which sets the size of each simulated batch."""
        return 1.0 if self.uses_own_inputs else events_per_patient(self.scenario)

    @cached_property
    def analysed_events(self) -> float:
        """A rough count of those of a patient's events that the method's estimator reads."""
        return events_per_patient(self.as_analysed(self.scenario))

    @property
    def formula_simulates(self) -> bool:
        """Whether the method's large-sample size rests on simulated patients."""
        return True

    @property
    def has_too_many_events(self) -> bool:
        return math.isinf(self.events_per_patient) and self.formula_simulates

    def _in_model_terms(self) -> Given:
        """Return the design with its population figures replaced by the model values they imply.

        A later change to one input then leaves the others as they are.
        """
        return self.design if self.uses_own_inputs else in_model_terms(self.design)

    def expected_events(
        self, arms: Arms, details: Own, implied: Population | None
    ) -> Events | None:
        if self.uses_own_inputs or implied is None:
            return None
        counts = {}
        for name in Events.model_fields:
            treated = getattr(implied.treated, f"{name}_per_patient")
            control = getattr(implied.control, f"{name}_per_patient")
            if control is not None and treated is not None:
                counts[name] = arms.treated * treated + arms.control * control
        return Events(**counts)

    def intransitivity(self, ledger: Ledger) -> Intransitivity | None:
        """Return how often the method's comparisons are intransitive, or None if not shown."""
        return None

    # The end of the trial

    @property
    def counted(self) -> Counted:
        """The kind of event that the method's event target counts."""
        return self.design.counted

    @property
    def ending(self) -> Ending:
        return self.design.ending

    def _counts_towards_target(self) -> CountsBy:
        return partial(expected_counts, self.scenario, self.counted)

    def ended_on(self, date: float) -> Self:
        return type(self)(self._in_model_terms().ended_on(date))

    def calendar_problem(self) -> Problem | None:
        """Return an error if nobody is followed for as long as the method's estimator needs."""
        return None

    def limit_problem(self) -> Problem | None:
        design = self.design
        if problem := self.calendar_problem():
            return problem
        if math.isinf(self.events_per_patient) and (self.formula_simulates or self.check_trials):
            return too_many_events_problem(design)
        if not self.uses_own_inputs:
            score_correlation_in(self.scenario, design)  # which refuses a score that cannot exist
        if design.n and design.target_events:
            return self._target_problem(design.n, design.target_events)
        return None

    def _target_problem(self, n: int, target: int) -> Problem | None:
        """Return why n patients cannot be expected to reach the user's event target, if so."""
        too_many = f"This is over {MAX_EVENTS_PER_PATIENT} events a patient, which is the limit."
        try:
            if problem := self.unreached_target_problem():
                return problem
        except TooManyEvents:
            return Problem("target_events", too_many)
        if target > n * MAX_EVENTS_PER_PATIENT:
            return Problem("target_events", too_many)
        return None

    # Interim looks

    def events_by(self, dates: Sequence[float]) -> list[float]:
        share = self.design.treated_share
        by_arm = expected_counts(self.dated(), self.counted, np.array(dates))
        return [float(events) for events in np.dot([share, 1 - share], by_arm)]

    @property
    def first_look_share(self) -> float:
        """Roughly the share of all events that have come by the first interim analysis.

        A batch of simulated patients is made large enough to have a good many by then.
        """
        if self.design.looks:
            return self.design.looks[0]
        first_date = min(self.design.look_times or [math.inf])
        return (first_date / self.design.calendar.end) ** 2

    def twins_on(self, dates: Sequence[float], size: int, stream: int) -> list[TwinsSeen | None]:
        """Simulate a batch of patients under both arms, and return its data as of each date.

        A date with no events yet, or with fewer than two patients, gives None.
        """
        return list(twins_on(dates, self.simulator(self.dated(dates[-1])), size, stream))

    # Null hypotheses

    @property
    def benefits(self) -> list[float]:
        source = self.design if self.uses_own_inputs else self.scenario
        return [-math.log(getattr(source, name)) for name in self.ratios]

    @property
    def tested_benefits(self) -> list[float]:
        by_outcome = zip(BOTH_OUTCOMES, self.benefits, strict=False)
        return [benefit for outcome, benefit in by_outcome if outcome in self.estimator.outcomes]

    @property
    def ways_to_harm(self) -> tuple[Harmed, ...]:
        return ("all", "death", "recurrences") if len(self.ratios) > 1 else ("all",)

    def _null_ratios(self, null: Null) -> dict[str, float]:
        harmed = self.ratios if null.harmed == "all" else [_RATIO_OF[null.harmed]]
        return {name: math.exp(null.harm) if name in harmed else 1.0 for name in self.ratios}

    def under_null(self, null: Null) -> Self:
        return type(self)(self._in_model_terms().model_copy(update=self._null_ratios(null)))

    def null_hypothesis(self, null: Null) -> NullHypothesis:
        if not null.harm:
            label = NO_EFFECT
        elif null.harmed == "death":
            label = "Harm to death alone"
        elif null.harmed != "all":
            label = f"Harm to {self.design.event.many} alone"
        elif len(self.ratios) > 1:
            label = "Equal harm to both outcomes"
        elif self.uses_own_inputs:
            label = "Harm to the composite"
        else:
            label = f"Harm to {self.design.event.many}"
        return NullHypothesis(label=label, **self._null_ratios(null))

    # Checks by simulation

    def _analysed(
        self, record: TrialRecord, test: Test, date: float, reached: bool = True
    ) -> Analysed:
        """Return the z, patients and date of one simulated trial's analysis on a date.

        The z is NaN unless each arm has at least two patients.
        """
        comparable = min(arm.size for arm in record.arms) > 1
        z = self.planned_estimator.z(record, test) if comparable else math.nan
        return Analysed(z, record.size, date, reached)

    def final_z(self, arms: Arms, stream: int, trials: int) -> Iterable[float]:
        model = self.model()
        # A method on its own inputs has no scenario to simulate, and never records baseline risk.
        simulator = self.simulator() if self.risk.is_recorded else None
        for patients, run_stream, count in run_sizes(arms, stream, trials):
            whole = TrialRecord(model.trial(patients, run_stream))
            if simulator:
                whole = simulator.with_baseline_risk(whole, run_stream)
            yield from self.planned_estimator.z_of_each(RecordRun(whole, count), self.test)

    def analyses_on(
        self, dates: Sequence[float], arms: Arms, stream: int, trials: int
    ) -> Iterable[list[Analysed]]:
        test = self.test
        for records in trials_on(dates, self.simulator(self.dated()), arms, stream, trials):
            by_date = zip(records, dates, strict=True)
            yield [self._analysed(record, test, date) for record, date in by_date]

    def simulated_analyses(
        self, plan: TrialPlan, stream: int, trials: int
    ) -> Iterable[list[Analysed]]:
        if plan.ending == "date":
            yield from super().simulated_analyses(plan, stream, trials)
            return
        test = self.test
        counts, not_before = zip(*plan.triggers, strict=True)
        for analyses in event_driven_trials(
            self.scenario, self.counted, counts, plan.arms, stream, trials, not_before, self.risk
        ):
            yield [
                self._analysed(record, test, date, reached) for record, date, reached in analyses
            ]

    def dated_trial_seconds(self, n: int, events: float) -> float:
        """Estimate the seconds to simulate and analyse a trial of n patients that ends on its date.

        Each patient has about `events` events. The constants decide where chunks of work begin, so
        changing them changes simulated results.
        """
        return 4e-5 + 1e-7 * (0.6 + 0.5 * events) * n

    def trial_seconds(self, n: int) -> float:
        design = self.design
        if design.ending == "date":
            return self.dated_trial_seconds(n, self.events_per_patient)
        events = max(self.events_per_patient, (design.target_events or 0) / (design.n or 1))
        return self.dated_trial_seconds(n, events) + 2e-4 + 5e-8 * (1 + events) * n
