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
def composite_endpoint(design: Json) -> Composite:
    inputs = Design.restore(design)
    if inputs.composite_hr and inputs.composite_risk_per_year:
        rate = inputs.rate_of(inputs.composite_risk_per_year)
        return exponential_composite(
            inputs.composite_hr, rate, inputs.censoring, inputs.treated_share
        )
    return scenario_composite(scenario_of(inputs), inputs.treated_share)


@chunk
def ratio_without_frailty(design: Json) -> float:
    inputs = Design.restore(design)
    alike = replace(scenario_of(inputs), frailty_variance=0.0)
    return scenario_composite(alike, inputs.treated_share).hr


class Schoenfeld(Method):
    name = "schoenfeld"

    def size(self, design: Design, ledger: Ledger) -> Sizing:
        own = design.uses_own_inputs(self.name)
        steps = [composite_endpoint] if own else [composite_endpoint, ratio_without_frailty]
        endpoint, *unmixed = ledger.need([task(step, design=design.dump()) for step in steps])
        composite = Composite(*endpoint)
        law = PowerLaw(composite.standardised_effect(design.treated_share), design.test)
        events = law.size and law.size * composite.event_probability
        whole_events = events and round_up(events)
        return Sizing(
            law,
            {"events": events, "events_required": whole_events, **composite._asdict()}
            | {"hr_without_frailty": None if own else unmixed[0]},
            total_to_round=whole_events and whole_events / composite.event_probability,
            own_inputs=own,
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
