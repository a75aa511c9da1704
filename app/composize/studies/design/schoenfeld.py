"""Schoenfeld's size, checked by the log-rank test."""

from dataclasses import replace

from composize.stats.logrank import logrank_z
from composize.stats.power import PowerLaw, round_up
from composize.stats.schoenfeld import (
    Composite,
    exponential_composite,
    exponential_scenario,
    scenario_composite,
)
from composize.stats.simulate import Simulator
from composize.stats.trial import TrialModel
from composize.studies.chunks import Json, Ledger, chunk, task
from composize.studies.design.assumptions import scenario_of
from composize.studies.design.inputs import Design
from composize.studies.design.method import Analysis, Method
from composize.studies.sizing import Sizing


@chunk
def composite_endpoint(design: Json) -> tuple[Composite, float | None]:
    """Also the hazard ratio that the scenario would have without frailty."""
    inputs = Design.restore(design)
    share = inputs.treated_share
    if inputs.composite_hr and inputs.composite_risk_per_year:
        rate = inputs.rate_of(inputs.composite_risk_per_year)
        return exponential_composite(inputs.composite_hr, rate, inputs.censoring, share), None
    scenario = scenario_of(inputs)
    alike = replace(scenario, frailty_variance=0.0)
    return scenario_composite(scenario, share), scenario_composite(alike, share).hr


class Schoenfeld(Method):
    name = "schoenfeld"

    def size(self, design: Design, ledger: Ledger) -> Sizing:
        endpoint, unmixed = ledger.one(task(composite_endpoint, design=design.dump()))
        composite = Composite(*endpoint)
        law = PowerLaw(composite.standardised_effect(design.treated_share), design.test)
        events = law.size and law.size * composite.event_probability
        whole_events = events and round_up(events)
        return Sizing(
            law,
            {"events": events, "events_required": whole_events, **composite._asdict()}
            | {"hr_without_frailty": unmixed},
            total_to_round=whole_events and whole_events / composite.event_probability,
            own_inputs=design.uses_own_inputs(self.name),
        )

    def model(self, design: Design, null: bool) -> TrialModel:
        if not (design.composite_hr and design.composite_risk_per_year):
            return super().model(design, null)
        hr, rate = (
            1.0 if null else design.composite_hr,
            design.rate_of(design.composite_risk_per_year),
        )
        return Simulator(exponential_scenario(hr, rate, design.censoring))

    def analysis(self, design: Design) -> Analysis:
        test = design.test
        return lambda run: (test.evidence(logrank_z(*trial)) for trial in run.each())
