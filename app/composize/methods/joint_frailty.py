"""The joint frailty size from Monte Carlo Fisher information, checked by fitting the model."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Literal

import numpy as np

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import scenario_of
from composize.colours import PURPLE
from composize.formats import Fact, count, exact_percent, fixed, listed
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.methods.results import Details, Direction, FinalSize, MethodResult
from composize.methods.scenario_method import BATCH, Peers, ScenarioMethod, batches_per_chunk
from composize.methods.sizing import Sizing, sample_until_precise
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.inputs import Problem, described
from composize.plans.results import Note, about
from composize.stats.jfm import frailtypack_variant, information
from composize.stats.jfm.fit import FitFailed, fit, treatment_terms, weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.power import PowerLaw, Test
from composize.stats.scenario import Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, TrialRun

_ENTRIES = information.PARAMETERS**2
_Test = Literal["joint", "recurrent", "death"]
_Variant = Literal["standard", "frailtypack"]


class JointFrailtyInputs(ScenarioInputs):
    # fmt: off
    jfm_test: _Test = described(
        "joint", "Joint frailty test", "The hazard ratios that the Wald test covers.", "methods",
        rare=True, labels={"joint": "Both", "recurrent": "Recurrences only", "death": "Death only"})
    jfm_variant: _Variant = described(
        "standard", "Joint frailty formula", "frailtypack's only reproduces published sizes.",
        "methods", rare=True, labels={"frailtypack": "As frailtypack 3.8.0"})
    # fmt: on


class JointFrailtyDetails(Details):
    test: _Test = about("The hazard ratios that the test covers.")
    variant: _Variant = about("The formula.")
    level: float = about("The level at which the test runs.")
    cap_observed: bool | None = about("Whether the checks' fit is told of the cap, if any.", None)
    n_joint_test: float | None = about("The unrounded size for the joint test.", None)
    n_recurrent_test: float | None = about("The same for recurrences alone.", None)
    n_death_test: float | None = about("The same for death alone.", None)
    recurrences_per_patient: float | None = about("In the sample behind the size.", None)
    deaths_per_patient: float | None = about("In that sample.", None)
    simulated_patients: int | None = about("In that sample.", None)

    @property
    def formula_holds(self) -> bool:
        """Engine 1.0 stored no `cap_observed`, and always told the fit of a cap."""
        return self.cap_observed is not False


_Entry = MethodResult[JointFrailtyDetails]


@chunk
def information_batches(design: JointFrailtyInputs, number: int, batches: int) -> list[list[float]]:
    """For each batch: the information matrix, then recurrences and deaths per patient."""
    scenario = generating = scenario_of(design)
    scores, share = information.true_scores, design.treated_share
    if design.jfm_variant == "frailtypack":
        scores = frailtypack_variant.scores
        generating = frailtypack_variant.generating_scenario(scenario)
    simulator, result = Simulator(generating), []
    for batch in range(number * batches, (number + 1) * batches):
        trial = simulator.trial(Arms(BATCH, BATCH), stream_for(design.seed, "information", batch))
        matrix = information.mean_outer_product(scores(scenario, trial), BATCH, share)
        counts = [(len(arm.times), arm.died.sum()) for arm in trial]
        events = np.array([share, 1 - share]) @ counts / BATCH
        result.append([*matrix.ravel(), *events])
    return result


def _benefit(scenario: Scenario, test: str) -> float:
    """The sign of a test's effect. The joint test has no direction, so any effect counts as 1."""
    if test == "joint":
        return float(scenario != scenario.null())
    return float(np.sign(1 - (scenario.hr_recurrent if test == "recurrent" else scenario.hr_death)))


def _effect(means: Floats, scenario: Scenario, test: str) -> Floats:
    matrix = means[..., :_ENTRIES].reshape(*means.shape[:-1], information.PARAMETERS, -1)
    drift = np.sqrt(np.maximum(information.noncentrality(matrix, scenario, test), 0))
    return _benefit(scenario, test) * drift


def _detects(scenario: Scenario, test: str) -> Direction | None:
    """The joint test counts every departure from 1 as evidence. The others have a sign."""
    if test != "joint":
        return None
    ratios = (scenario.hr_recurrent, scenario.hr_death)
    return "benefit" if max(ratios) <= 1 else "harm" if min(ratios) >= 1 else "both"


def model_notes(design: JointFrailtyInputs) -> Iterator[Note]:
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


def _notes(design: JointFrailtyInputs) -> Iterator[Note]:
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


class JointFrailty(ScenarioMethod[JointFrailtyInputs, JointFrailtyDetails]):
    name, label, colour, details = "jfm", "Joint frailty", PURPLE, JointFrailtyDetails
    references = (
        "Dinart D, Bellera C, Rondeau V. Sample size estimation for recurrent event data using"
        " multifrailty and multilevel survival models. J Biopharm Stat 2024.",
    )

    def conflicts(self) -> Iterator[Problem]:
        if self.design.jfm_variant == "frailtypack":
            if self.design.timescale != "calendar":
                yield Problem("jfm_variant", "This reproduces calendar-time sizes only.")
            if not 0.01 <= (self.design.frailty_variance or 0) <= 10:
                yield Problem("jfm_variant", "This needs a frailty variance from 0.01 to 10.")

    @property
    def test(self) -> Test:
        """The joint test has no one-sided form."""
        test = self.design.test
        return Test(test.joint_level, 2, test.power) if self.design.jfm_test == "joint" else test

    def size(self, ledger: Ledger) -> Sizing[JointFrailtyDetails]:
        design, scenario, test = self.design, scenario_of(self.design), self.design.jfm_test
        law, notes = PowerLaw(0.0, design.test, test == "joint"), tuple(_notes(design))
        told = None if design.cap_type == "none" else not design.cap_is_hidden
        stated = {"test": test, "variant": design.jfm_variant, "level": self.test.level}
        details = partial(JointFrailtyDetails, **stated, cap_observed=told)
        if scenario.cap.never_at_risk == 1 and test != "death":
            reason = "with a cap of 0 there are no recurrences to test"
            return Sizing(law, details(), impossible=reason)
        if scenario == scenario.null():
            return Sizing(law, details(), notes=notes)
        batches = batches_per_chunk(24, self.events)
        sample = sample_until_precise(
            ledger,
            lambda k: task(information_batches, design=design, number=k, batches=batches),
            lambda means: _effect(means, scenario, test),
            law,
        )

        def size_for(other: str) -> float | None:
            effect = float(_effect(sample.mean, scenario, other))
            return PowerLaw(effect, design.test, other == "joint").size

        found = details(
            **{f"n_{other}_test": size_for(other) for other in information.TESTED},
            recurrences_per_patient=sample.mean[_ENTRIES],
            deaths_per_patient=sample.mean[_ENTRIES + 1],
            simulated_patients=2 * BATCH * sample.batches,
        )
        law = law._replace(effect=sample.effect)
        return Sizing(law, found, sample.se, notes=notes, direction=_detects(scenario, test))

    def analyse(self, run: TrialRun) -> Iterable[float]:
        design, test = self.design, self.design.test
        for trial in run.each():
            seen = trial.with_caps_hidden() if design.cap_is_hidden else trial
            model = JointModel(*weibull_processes(seen, design.timescale == "gap"))
            try:
                result = fit(model)
            except FitFailed:
                yield math.nan
            else:
                yield result.evidence(treatment_terms(model, design.jfm_test), test)

    def trial_seconds(self, n: int) -> float:
        per_event = 0.4 if self.design.timescale == "gap" else 0.1
        return 6e-4 + 1e-6 * (2.5 + self.events * per_event) * n

    @property
    def basis(self) -> str:
        return {
            "joint": "Any effect on recurrences or on death",
            "recurrent": "The effect on recurrences alone",
            "death": "The effect on death alone",
        }[self.design.jfm_test]

    def facts(self, entry: _Entry, size: FinalSize) -> Iterator[Fact]:
        ratios = f"{fixed(self.design.hr_recurrent)}, {fixed(self.design.hr_death)}"
        yield Fact("Effect", f"Hazard ratios {ratios}", "for recurrences, death")
        yield from super().facts(entry, size)

    def badge(self, entry: _Entry) -> str:
        return "" if entry.details.variant == "standard" or entry.corrected else "As frailtypack"

    def explanation(self, entry: _Entry, size: FinalSize, peers: Peers) -> str:
        details = entry.details
        text = (
            "The joint frailty model uses every event and allows for each patient's own risk, if"
            " its assumptions hold."
        )
        if not details.formula_holds:
            text += (
                " Here they do not: it takes patients who have reached their cap as still at risk."
            )
        if details.test != "joint":
            tested = "recurrences" if details.test == "recurrent" else "death"
            return f"{text} Its test here covers {tested} alone."
        text += (
            " Its joint test rejects for an effect in either direction on either component, so a "
            "smaller size is not automatically the better design."
        )
        if not details.formula_holds or entry.corrected or details.variant != "standard":
            return text  # the components' sizes come from a formula that does not hold here
        alone = [
            f"{count(n)} patients for {'the harm on ' if (ratio or 1) > 1 else ''}{name}"
            for n, ratio, name in (
                (details.n_recurrent_test, self.design.hr_recurrent, "recurrences"),
                (details.n_death_test, self.design.hr_death, "death"),
            )
            if n
        ]
        return f"{text} Showing one effect alone takes about {listed(alone)}." if alone else text

    def protocol(self, entry: _Entry, size: FinalSize) -> str:
        details = entry.details
        tested = {
            "joint": "both hazard ratios (2 degrees of freedom)",
            "recurrent": "the recurrence hazard ratio",
            "death": "the death hazard ratio",
        }
        text = (
            f"The primary analysis is a Wald test of {tested[details.test]} in a gamma joint"
            " frailty model with Weibull baselines."
        )
        if details.level != self.design.significance_level:
            level = exact_percent(details.level)
            text += f" That test has no one-sided form, and is run two-sided at {level}."
        if details.variant == "frailtypack":
            text += (
                " The large-sample calculation is that of frailtypack 3.8.0."
                if entry.corrected
                else " The size reproduces frailtypack 3.8.0."
            )
        return text

    def assumptions(self, entry: _Entry, shared: str) -> str:
        if self.design.cap_type == "none":
            return shared
        if entry.details.formula_holds:
            return f"{shared} The analysis is assumed to know who has reached their cap."
        unchecked = " The size assumes that it does, and was not checked: it may be far too small."
        text = f"{shared} The analysis does not know who has reached their cap."
        return text if entry.check else text + unchecked
