"""The joint frailty size from Monte Carlo Fisher information, checked by fitting the model."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from composize.stats.arrays import Floats
from composize.stats.jfm import frailtypack_variant
from composize.stats.jfm.fit import FitFailed, fit, treatment_terms, weibull_processes
from composize.stats.jfm.information import (
    PARAMETERS,
    TESTED,
    mean_outer_product,
    noncentrality,
    true_scores,
)
from composize.stats.jfm.likelihood import JointModel
from composize.stats.power import PowerLaw
from composize.stats.scenario import Scenario
from composize.stats.simulate import Simulator
from composize.stats.streams import stream_for
from composize.stats.trial import Arms, Trial
from composize.studies.chunks import Json, Ledger, chunk, task
from composize.studies.design.assumptions import scenario_of
from composize.studies.design.inputs import Design
from composize.studies.design.method import BATCH, Analysis, Method, batches_per_chunk
from composize.studies.sizing import Direction, Sizing, sample_until_precise

_ENTRIES = PARAMETERS**2


@chunk
def information_batches(design: Json, number: int, batches: int) -> list[list[float]]:
    """For each batch: the information matrix, then recurrences and deaths per patient."""
    inputs = Design.restore(design)
    scenario = generating = scenario_of(inputs)
    scores, shares = true_scores, np.array([inputs.treated_share, 1 - inputs.treated_share])
    if inputs.jfm_variant == "frailtypack":
        scores, generating = (
            frailtypack_variant.scores,
            frailtypack_variant.generating_scenario(scenario),
        )
    simulator, result = Simulator(generating), []
    for batch in range(number * batches, (number + 1) * batches):
        trial = simulator.trial(Arms(BATCH, BATCH), stream_for(inputs.seed, "information", batch))
        information = mean_outer_product(scores(scenario, trial), BATCH, inputs.treated_share)
        events = shares @ [(len(arm.times), arm.died.sum()) for arm in trial] / BATCH
        result.append([*information.ravel(), *events])
    return result


def _benefit(scenario: Scenario, test: str) -> float:
    """The sign of a test's effect. The joint test has no direction, so any effect counts as 1."""
    if test == "joint":
        return float(scenario != scenario.null())
    return float(np.sign(1 - (scenario.hr_recurrent if test == "recurrent" else scenario.hr_death)))


def _effect(means: Floats, scenario: Scenario, test: str) -> Floats:
    information = means[..., :_ENTRIES].reshape(*means.shape[:-1], PARAMETERS, PARAMETERS)
    return _benefit(scenario, test) * np.sqrt(
        np.maximum(noncentrality(information, scenario, test), 0)
    )


def _detects(scenario: Scenario, test: str) -> Direction | None:
    """The joint test counts every departure from 1 as evidence. The others have a sign."""
    if test != "joint":
        return None
    ratios = (scenario.hr_recurrent, scenario.hr_death)
    return "benefit" if max(ratios) <= 1 else "harm" if min(ratios) >= 1 else "both"


def model_notes(design: Design) -> Iterator[tuple[str, str]]:
    """What holds wherever the model is fitted to this design's trials."""
    if design.jfm_test == "joint" and design.sides == 1:
        yield (
            "joint_two_sided",
            "The joint test has no one-sided form. It runs two-sided at the "
            f"{100 * design.test.joint_level:g}% level.",
        )
    if design.cap_type in ("poisson", "uniform") and design.cap_observed:
        yield (
            "cap_observed",
            "These figures are for a fit that is told who has reached their random cap, as"
            " published sizes assume. No real analysis knows that, and its power can be far lower."
            " To plan a trial, leave cap_observed blank.",
        )


def _notes(design: Design) -> Iterator[tuple[str, str]]:
    yield from model_notes(design)
    if design.cap_is_hidden:
        yield (
            "cap_not_observed",
            "The formula assumes that the fit knows who has reached their cap. Here it cannot"
            " know, so the formula's size may be far too small. Only a check by simulation uses"
            " the fit that can be run.",
        )
    if design.jfm_variant == "frailtypack":
        yield (
            "frailtypack_variant",
            "The formula's size reproduces frailtypack 3.8.0, whose information matrix is not that"
            " of the model. Use it to trace a published number, not to plan a trial. The simulated"
            " check uses the correct model.",
        )


class JointFrailty(Method):
    name = "jfm"

    def size(self, design: Design, ledger: Ledger) -> Sizing:
        scenario, test = scenario_of(design), design.jfm_test
        law, notes = PowerLaw(0.0, design.test, test == "joint"), tuple(_notes(design))
        details: Json = {"test": test, "variant": design.jfm_variant, "level": self.level(design)}
        details["cap_observed"] = None if design.cap_type == "none" else not design.cap_is_hidden
        if scenario.cap.never_at_risk == 1 and test != "death":
            return Sizing(
                law, details, impossible="with a cap of 0 there are no recurrences to test"
            )
        if scenario == scenario.null():
            return Sizing(law, details, notes=notes)
        inputs, batches = design.dump(), batches_per_chunk(24, self.events(design))
        sample = sample_until_precise(
            ledger,
            lambda k: task(information_batches, design=inputs, number=k, batches=batches),
            lambda means: _effect(means, scenario, test),
            law,
        )
        for other in TESTED:
            effect = float(_effect(sample.mean, scenario, other))
            details[f"n_{other}_test"] = PowerLaw(effect, design.test, other == "joint").size
        details["recurrences_per_patient"], details["deaths_per_patient"] = sample.mean[_ENTRIES:]
        details["simulated_patients"] = 2 * BATCH * sample.batches
        law = law._replace(effect=sample.effect)
        return Sizing(law, details, sample.se, notes=notes, direction=_detects(scenario, test))

    def level(self, design: Design) -> float:
        return design.test.joint_level if design.jfm_test == "joint" else design.significance_level

    def analysis(self, design: Design) -> Analysis:
        test = design.test

        def analyse(trial: Trial) -> float:
            seen = trial.with_caps_hidden() if design.cap_is_hidden else trial
            model = JointModel(*weibull_processes(seen, design.timescale == "gap"))
            try:
                result = fit(model)
            except FitFailed:
                return math.nan
            return result.evidence(treatment_terms(model, design.jfm_test), test)

        return lambda run: map(analyse, run.each())

    def trial_seconds(self, design: Design) -> Callable[[int], float]:
        each = 1e-6 * (2.5 + self.events(design) * (0.4 if design.timescale == "gap" else 0.1))
        return lambda n: 6e-4 + each * n
