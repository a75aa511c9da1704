"""Schoenfeld's size, checked by the log-rank test."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import scenario_of
from composize.assumptions.scenario.population import Population
from composize.assumptions.trial import RATIO, UNCERTAIN
from composize.colours import ORANGE
from composize.formats import Fact, count, exact_percent, fixed, percent
from composize.kernels.arrays import Floats
from composize.methods.results import Details, Events, FinalSize, MethodResult
from composize.methods.scenario_method import Peers, ScenarioMethod
from composize.methods.sizing import Sizing
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.inputs import described
from composize.plans.results import JobWarning, about
from composize.stats import schoenfeld
from composize.stats.logrank import logrank_z
from composize.stats.marginal import Counted
from composize.stats.power import PowerLaw, round_up
from composize.stats.rates.lwyy import fit_first_event
from composize.stats.scenario import Scenario
from composize.stats.sequential.terms import Sampler, efficient
from composize.stats.trial import Arms, TrialRun


class SchoenfeldInputs(ScenarioInputs):
    # fmt: off
    composite_hr: float | None = described(
        None, "Composite hazard ratio", "Schoenfeld: for the first event.", "own",
        rare=True, **RATIO)
    composite_risk_per_year: float | None = described(
        None, "Composite risk", "Schoenfeld: in the control arm.", "own", "per year",
        rare=True, ge=1e-9, lt=1, **UNCERTAIN)
    # fmt: on

    def implausible_inputs(self) -> Iterator[JobWarning]:
        yield from super().implausible_inputs()
        if risk := self.composite_risk_per_year:
            median = math.log(2) / self.rate_of(risk)
            yield from self.plausibility.median_to_event("composite_risk_per_year", median)


class SchoenfeldDetails(Details):
    events: float | None = about("First events needed, before rounding.")
    events_required: int | None = about("The same, rounded up.")
    hr: float = about("The population's hazard ratio for the first event.")
    event_probability: float = about("The share of patients with an event.")
    hr_without_frailty: float | None = about("What that ratio would be with no frailty.", None)

    def events_needed(self, n: int | None = None) -> int | None:
        return round_up(n * self.event_probability) if n else self.events_required


_Entry = MethodResult[SchoenfeldDetails]


@chunk
def composite_endpoint(design: SchoenfeldInputs) -> list[schoenfeld.Composite]:
    """For a scenario, also the one that it would have without frailty."""
    share = design.treated_share
    if design.composite_hr and design.composite_risk_per_year:
        rate = design.rate_of(design.composite_risk_per_year)
        return [
            schoenfeld.exponential_composite(design.composite_hr, rate, design.censoring, share)
        ]
    both = (scenario := scenario_of(design), replace(scenario, frailty_variance=0.0))
    return [schoenfeld.scenario_composite(each, share) for each in both]


class Schoenfeld(ScenarioMethod[SchoenfeldInputs, SchoenfeldDetails]):
    name, label, colour, details = "schoenfeld", "Schoenfeld", ORANGE, SchoenfeldDetails
    formula_simulates = False
    own_inputs = ("composite_hr", "composite_risk_per_year")
    references = (
        "Schoenfeld DA. Sample-size formula for the proportional-hazards regression model."
        " Biometrics 1983;39(2):499.",
    )

    @property
    def ratios(self) -> tuple[str, ...]:
        return ("composite_hr",) if self.uses_own_inputs else super().ratios

    @cached_property
    def scenario(self) -> Scenario:
        design = self.design
        if not (design.composite_hr and design.composite_risk_per_year):
            return scenario_of(design)
        rate = design.rate_of(design.composite_risk_per_year)
        return schoenfeld.exponential_scenario(design.composite_hr, rate, design.censoring)

    @property
    def counted(self) -> Counted:
        return "first"

    def size(self, ledger: Ledger) -> Sizing[SchoenfeldDetails]:
        composite, *unmixed = ledger.one(task(composite_endpoint, design=self.design))
        effect = composite.standardised_effect(self.design.treated_share, self.test.margin)
        figures = composite._asdict() | {"hr_without_frailty": unmixed[0].hr if unmixed else None}
        details = SchoenfeldDetails(events=None, events_required=None, **figures)
        return self.completed(Sizing(PowerLaw(effect, self.test), details))

    def completed(self, sizing: Sizing[SchoenfeldDetails]) -> Sizing[SchoenfeldDetails]:
        """Events are rounded up before patients are."""
        share = sizing.details.event_probability
        events = sizing.size and sizing.size * share
        whole = events and round_up(events)
        details = sizing.details.model_copy(update={"events": events, "events_required": whole})
        return replace(sizing, details=details, total_to_round=whole and whole / share)

    def expected_ratio(self, details: SchoenfeldDetails) -> float:
        return details.hr

    def sampler(self) -> Sampler:
        """The formula on each date. A log-rank score has independent increments."""
        share = self.design.treated_share

        def row(dates: Sequence[float], _: int) -> Floats:
            cuts = (schoenfeld.scenario_composite(self.dated().ended_on(d), share) for d in dates)
            ratios, events = np.transpose(list(cuts))
            variance = 1 / (share * (1 - share) * np.where(events > 0, events, np.nan))
            return efficient(-np.log(ratios), variance).row()

        return Sampler(row, 1)

    def expected_events(
        self, arms: Arms, details: SchoenfeldDetails, implied: Population | None
    ) -> Events | None:
        if self.uses_own_inputs:
            return Events(first_events=arms.total * details.event_probability)
        return super().expected_events(arms, details, implied)

    def analyse(self, run: TrialRun) -> Iterable[float]:
        """The log-rank test has no margin, so non-inferiority takes Cox's interval."""
        test = self.test
        if test.log_margin:
            fits = map(fit_first_event, run.each())
            return (test.wald(-fit.log_ratio, fit.model_se) for fit in fits)
        return (test.evidence(logrank_z(*trial)) for trial in run.each())

    @property
    def endpoint(self) -> str:
        return f"the first recurrence{' or death' * self.design.has_deaths}"

    @property
    def basis(self) -> str:
        return f"Time to {self.endpoint}"

    def facts(self, entry: _Entry, size: FinalSize) -> Iterator[Fact]:
        yield Fact("Effect", f"Hazard ratio {fixed(entry.details.hr, 3)}", "for the first event")
        events, share = count(size.events_required), percent(entry.details.event_probability, 0)
        yield Fact("Events", f"{events} first events", f"in {share} of patients")

    def explanation(self, entry: _Entry, size: FinalSize, peers: Peers) -> str:
        events, text = size.expected_events, "Schoenfeld uses only each patient's first event"
        if events and events.first_events and events.recurrences is not None:
            # Recurrences may be simulated and first events integrated, so noise could pass 100%.
            share = min(events.first_events / (events.recurrences + (events.deaths or 0)), 1)
            text += f", which is {percent(share, 0)} of all events"
        ratio, unmixed = entry.details.hr, entry.details.hr_without_frailty
        text += f". The population's hazard ratio for it is {fixed(ratio)}"
        if unmixed and abs(ratio - unmixed) >= 0.01 and min(unmixed, 1) < ratio < max(unmixed, 1):
            text += (
                f", drawn from {fixed(unmixed)} towards 1 because patients differ in risk, and"
                " those most at risk have their event early"
            )
        return text + "."

    @property
    def analysis(self) -> str:
        test = "a Cox model" if self.test.log_margin else "a log-rank test"
        return f"{test} of the time to {self.endpoint}"

    @property
    def estimand(self) -> str:
        return f"the population's hazard ratio for {self.endpoint}"

    def z_definition(self, margin: float | None) -> str:
        if margin:
            return super().z_definition(margin)
        return (
            "(E − O)/SE, where O and E are the treated arm's observed and expected first events,"
            " and SE is the log-rank test's standard error of their difference"
        )

    def protocol(self, entry: _Entry, events_required: int | None) -> str:
        text, ratio = f"The primary analysis is {self.analysis}.", fixed(entry.details.hr, 3)
        if not events_required:
            return f"{text} The expected hazard ratio is {ratio}."
        formula = "Schoenfeld's formula" + ", allowing for the looks," * bool(entry.looks)
        source = "simulation" if entry.corrected else formula
        return (
            f"{text} For a hazard ratio of {ratio}, {source} calls for {events_required:,} events."
        )

    def assumptions(self, entry: _Entry, shared: str) -> str:
        if not (risk := self.design.composite_risk_per_year):
            return shared
        yearly = f"a one-year risk of {exact_percent(risk)}"
        return f"We assume exponential times, with {yearly} in the control arm."
