"""The joint frailty size from Monte Carlo Fisher information, checked by fitting the model."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Literal

import numpy as np

from composize.assumptions.scenario.inputs import ADHERENCE, ScenarioInputs
from composize.assumptions.scenario.model import scenario_of
from composize.colours import PURPLE
from composize.formats import Fact, count, exact_percent, fixed, listed
from composize.kernels.arrays import Floats
from composize.kernels.streams import stream_for
from composize.methods.results import Details, Direction, FinalSize, MethodResult
from composize.methods.scenario_method import (
    BATCH,
    Peers,
    ScenarioMethod,
    batches_per_chunk,
    stated_ratios,
    twins_per_fit,
)
from composize.methods.sizing import Sample, Sizing, law_of, sample_law, sample_until_precise
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.inputs import Problem, described
from composize.plans.results import Note, about
from composize.stats.jfm import frailtypack_variant, information
from composize.stats.jfm.fit import FitFailed, fit, treatment_terms, weibull_processes
from composize.stats.jfm.likelihood import JointModel
from composize.stats.jfm.limit import fitted_effects
from composize.stats.marginal import per_patient
from composize.stats.power import PowerLaw, Test
from composize.stats.scenario import Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Trial, TrialRun

_ENTRIES = information.PARAMETERS**2
_COMPONENTS = ("recurrent", "death")
_Test = Literal["joint", "recurrent", "death"]
_Variant = Literal["standard", "frailtypack"]
_NO_DIRECTION = (
    "the joint test has no direction, so it cannot take a margin. Set jfm_test to recurrent or"
    " death"
)


class JointFrailtyInputs(ScenarioInputs):
    # fmt: off
    jfm_test: _Test = described(
        "joint", "Joint frailty test", "The hazard ratios that the Wald test covers.", "methods",
        rare=True, labels={"joint": "Both", "recurrent": "Recurrences only", "death": "Death only"})
    jfm_variant: _Variant = described(
        "standard", "Joint frailty formula", "frailtypack's only reproduces published sizes.",
        "methods", rare=True, labels={"frailtypack": "As frailtypack 3.8.0"})
    # fmt: on

    @property
    def tested(self) -> _Test:
        """With no deaths the model is one of shared frailty, and has one hazard ratio."""
        return self.jfm_test if self.has_deaths else "recurrent"


class JointFrailtyDetails(Details):
    test: _Test = about("The hazard ratios that the test covers.")
    variant: _Variant = about("The formula.")
    level: float = about("The level at which the test runs.")
    cap_observed: bool | None = about("Whether the checks' fit is told of the cap, if any.", None)
    hr_recurrent: float | None = about("The hazard ratio that the fit tends to.", None)
    hr_death: float | None = about("The same for death.", None)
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
        result.append([*matrix.ravel(), *_events_each(trial, share)])
    return result


@chunk
def limit_batches(design: JointFrailtyInputs, number: int, size: int) -> list[list[float]]:
    """For each batch of twins: `fitted_effects`, then recurrences and deaths per patient."""
    scenario, share = scenario_of(design), design.treated_share
    simulator, result = Simulator(scenario), []
    fits = max(16 * BATCH // size, 6)
    for batch in range(number * fits, (number + 1) * fits):
        twins = simulator.twins(size, stream_for(design.seed, "twins", batch))
        result.append([*fitted_effects(scenario, twins, share), *_events_each(twins, share)])
    return result


def _events_each(trial: Trial, share: float) -> Floats:
    counts = [np.array([len(arm.times), arm.died.sum()]) / arm.size for arm in trial]
    return np.asarray(share * counts[0] + (1 - share) * counts[1])


def _estimates(means: Floats, scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """From either kind of batch: the log hazard ratios, the test's covariance, and the true one."""
    stack = means.shape[:-1]
    if not scenario.has_constant_effect:
        used, true = (means[..., k : k + 4].reshape(*stack, 2, 2) for k in (2, 6))
        return means[..., :2], used, true
    matrix = means[..., :_ENTRIES].reshape(*stack, information.PARAMETERS, -1)
    covariance = information.effects_covariance(matrix)
    return (
        np.broadcast_to(np.log(scenario.hazard_ratios(True)), (*stack, 2)),
        covariance,
        covariance,
    )


def _joint_effect(means: Floats, scenario: Scenario) -> Floats:
    """The root of the noncentrality of one patient."""
    ratios, used, _ = _estimates(means, scenario)
    a, b, r, d = *np.moveaxis(ratios, -1, 0), used[..., 0, 0], used[..., 1, 1]
    both = used[..., 0, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt((a * a * d - 2 * a * b * both + b * b * r) / (r * d - both**2)))


def _component_terms(means: Floats, scenario: Scenario, test: str) -> Floats:
    (ratios, used, true), k = _estimates(means, scenario), _COMPONENTS.index(test)
    return np.stack([-ratios[..., k], used[..., k, k], true[..., k, k]], axis=-1)


def _detects(scenario: Scenario, test: str) -> Direction | None:
    """The joint test counts every departure from 1 as evidence. The others have a sign."""
    if test != "joint":
        return None
    ratios = (scenario.hr_recurrent, scenario.hr_death)
    return "benefit" if max(ratios) <= 1 else "harm" if min(ratios) >= 1 else "both"


def model_notes(design: JointFrailtyInputs) -> Iterator[Note]:
    """What holds wherever the model is fitted to this design's trials."""
    if design.tested == "joint" and design.sides == 1 and not design.noninferiority_margin:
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
        design = self.design
        if design.jfm_test == "death" and not design.has_deaths:
            yield Problem("jfm_test", "Nobody dies in this design, so there is no death to test.")
        if design.jfm_variant == "frailtypack":
            if design.timescale != "calendar":
                yield Problem("jfm_variant", "This reproduces calendar-time sizes only.")
            if not 0.01 <= (design.frailty_variance or 0) <= 10:
                yield Problem("jfm_variant", "This needs a frailty variance from 0.01 to 10.")
            if not design.has_deaths or any(getattr(design, name) for name in ADHERENCE):
                yield Problem("jfm_variant", "This needs deaths, and one constant effect.")

    @property
    def cannot_test(self) -> str:
        design = self.design
        return _NO_DIRECTION if design.tested == "joint" and design.noninferiority_margin else ""

    @property
    def test(self) -> Test:
        """The joint test has no one-sided form."""
        test, joint = self.design.test, self.design.tested == "joint" and not self.cannot_test
        return Test(test.joint_level, 2, test.power) if joint else test

    def _sample(self, ledger: Ledger) -> tuple[PowerLaw, Sample, int]:
        """With the patients in an arm of each batch."""
        design, scenario, size = self.design, self.scenario, BATCH
        if scenario.has_constant_effect:
            batches = batches_per_chunk(24, self.events)
            part = partial(task, information_batches, design=design, batches=batches)
        else:
            deaths = per_patient(scenario, False, "deaths")
            size = twins_per_fit(deaths if design.tested == "death" else self.events)
            part = partial(task, limit_batches, design=design, size=size)
        if design.tested != "joint":
            terms = partial(_component_terms, scenario=scenario, test=design.tested)
            return *sample_law(ledger, lambda k: part(number=k), terms, design.test), size
        law, effect = PowerLaw(0.0, design.test, True), partial(_joint_effect, scenario=scenario)
        sample = sample_until_precise(ledger, lambda k: part(number=k), effect, law)
        return law._replace(effect=sample.effect), sample, size

    def _each_test(self, means: Floats) -> Iterator[tuple[str, float | None]]:
        design, scenario = self.design, self.scenario
        if design.has_deaths and not design.noninferiority_margin:
            joint = PowerLaw(float(_joint_effect(means, scenario)), design.test, True)
            yield "n_joint_test", joint.size
        for k, test in enumerate(_COMPONENTS[: 1 + design.has_deaths]):
            yield f"hr_{test}", math.exp(_estimates(means, scenario)[0][k])
            yield (
                f"n_{test}_test",
                law_of(_component_terms(means, scenario, test), design.test).size,
            )

    def size(self, ledger: Ledger) -> Sizing[JointFrailtyDetails]:
        design, scenario, test = self.design, self.scenario, self.design.tested
        law, notes = PowerLaw(0.0, design.test, test == "joint"), tuple(_notes(design))
        told = None if design.cap_type == "none" else not design.cap_is_hidden
        stated = {"test": test, "variant": design.jfm_variant, "level": self.test.level}
        details = partial(JointFrailtyDetails, **stated, cap_observed=told)
        if self.cannot_test:
            return Sizing(law, details(), impossible=self.cannot_test)
        if scenario.cap.never_at_risk == 1 and test != "death":
            reason = "with a cap of 0 there are no recurrences to test"
            return Sizing(law, details(), impossible=reason)
        if not (scenario.has_effect or design.noninferiority_margin):
            return Sizing(law, details(), notes=notes)
        law, sample, size = self._sample(ledger)
        found = details(
            **dict(self._each_test(sample.mean)),
            recurrences_per_patient=sample.mean[-2],
            deaths_per_patient=sample.mean[-1],
            simulated_patients=2 * size * sample.batches,
        )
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
                yield result.evidence(treatment_terms(model, design.tested), test)

    def dated_trial_seconds(self, n: int, events: float) -> float:
        per_event = 0.4 if self.design.timescale == "gap" else 0.1
        return 6e-4 + 1e-6 * (2.5 + events * per_event) * n

    @property
    def title(self) -> str:
        return self.label if self.design.has_deaths else "Shared frailty"

    @property
    def basis(self) -> str:
        return {
            "joint": "Any effect on recurrences or on death",
            "recurrent": "The effect on recurrences alone",
            "death": "The effect on death alone",
        }[self.design.tested]

    def _limits(self, entry: _Entry) -> tuple[float | None, float | None]:
        """Engine 1.0 stored none, and its fits tended to the ratios entered."""
        details, design = entry.details, self.design
        return details.hr_recurrent or design.hr_recurrent, details.hr_death or design.hr_death

    def facts(self, entry: _Entry, size: FinalSize) -> Iterator[Fact]:
        recurrent, death = map(fixed, self._limits(entry))
        if self.design.has_deaths:
            yield Fact("Effect", f"Hazard ratios {recurrent}, {death}", "for recurrences, death")
        else:
            yield Fact("Effect", f"Hazard ratio {recurrent}", "at equal frailty")
        yield from super().facts(entry, size)

    @property
    def _diluted(self) -> bool:
        design = self.design
        has_effect = not design.hr_recurrent == design.death_ratio == 1
        return has_effect and any(getattr(design, name) for name in ADHERENCE)

    def badge(self, entry: _Entry) -> str:
        return "" if entry.details.variant == "standard" or entry.corrected else "As frailtypack"

    def explanation(self, entry: _Entry, size: FinalSize, peers: Peers) -> str:
        details = entry.details
        text = (
            f"The {self.title.lower()} model uses every event and allows for each patient's own"
            " risk, if its assumptions hold."
        )
        recurrent, death = self._limits(entry)
        if not details.formula_holds:
            text += (
                " Here they do not: it takes patients who have reached their cap as still at risk."
            )
        if self._diluted:
            text += " It fits one constant effect to an effect that changes, and so tends to"
            text += f" {stated_ratios(self.design, entry.details.given())}."
        if not self.design.has_deaths:
            return text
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
                (details.n_recurrent_test, recurrent, "recurrences"),
                (details.n_death_test, death, "death"),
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
        baselines = "Weibull baselines" if self.design.has_deaths else "a Weibull baseline"
        text = (
            f"The primary analysis is a Wald test of {tested[details.test]} in a gamma"
            f" {self.title.lower()} model with {baselines}."
        )
        if self._diluted:
            text += (
                f" The fit is expected to give {stated_ratios(self.design, entry.details.given())}."
            )
        if details.level != self.design.test.level:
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
