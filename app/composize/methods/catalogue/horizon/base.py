"""What the methods at a horizon share: that input, and the need for patients to reach it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.scenario.model import scenario_of
from composize.assumptions.trial import TIME
from composize.formats import fixed, rounded, time_span, with_unit
from composize.methods.base.sampled import RatioDetails, SampledMethod
from composize.methods.results import MethodResult
from composize.methods.sizing import Sizing
from composize.plans.chunks import Ledger, chunk, task
from composize.plans.inputs import Problem, described
from composize.plans.results import Note, about
from composize.stats.horizon import FEWEST_AT_RISK
from composize.stats.horizon.population import (
    TrueMeans,
    censored_at,
    is_reached,
    share_at_risk,
    share_of_events,
    true_means,
)
from composize.stats.power import PowerLaw, split_total
from composize.stats.scenario import Scenario
from composize.stats.trial import Arms

# If a smaller share of the patients is at risk at the horizon, a large sample may have none there.
_HARDLY_ANYONE = 0.005


class HorizonInputs(ScenarioInputs):
    horizon: float | None = described(
        None, "Horizon",
        "The time since a patient's entry up to which a count or a win ratio is estimated.",
        "methods", "time", rare=True, **TIME,
        hint="It is the time since entry up to which a mean count, a while-alive rate or a horizon"
        " win ratio is estimated.",
    )  # fmt: skip


class HorizonDetails(RatioDetails):
    treated: float | None = about(
        "The treated arm's mean count by the horizon, or its while-alive rate per patient-year.",
        None,
    )
    control: float | None = about(
        "The control arm's mean count by the horizon, or its while-alive rate per patient-year.",
        None,
    )
    share_at_risk: float | None = about(
        "The share of all patients who are expected to be alive and followed at the horizon.", None
    )
    share_of_recurrences: float | None = about(
        "The share of the trial's expected recurrences that come by the horizon.", None
    )
    share_of_deaths: float | None = about(
        "The share of the trial's expected deaths that come by the horizon.", None
    )


HorizonEntry = MethodResult[HorizonDetails]


class ExpectedAtHorizon(NamedTuple):
    """What a design's patients are expected to have had by its horizon."""

    treated: TrueMeans
    control: TrueMeans
    share_at_risk: float
    share_of_recurrences: float | None
    share_of_deaths: float | None


@chunk
def expected_at_horizon(design: ScenarioInputs, horizon: float) -> ExpectedAtHorizon:
    """Integrate each arm's means by a horizon, and the shares of patients and events seen there."""
    scenario = scenario_of(design)
    share = design.treated_share
    treated_at_risk = share_at_risk(scenario, True, horizon)
    controls_at_risk = share_at_risk(scenario, False, horizon)
    return ExpectedAtHorizon(
        treated=true_means(scenario, True, design.counted, horizon),
        control=true_means(scenario, False, design.counted, horizon),
        share_at_risk=share * treated_at_risk + (1 - share) * controls_at_risk,
        share_of_recurrences=share_of_events(scenario, "recurrences", horizon, share),
        share_of_deaths=share_of_events(scenario, "deaths", horizon, share),
    )


class HorizonMethod(SampledMethod[HorizonInputs, HorizonDetails]):
    """The size for an estimand at a horizon, which no event after that time can change."""

    entry_model = HorizonEntry
    options = ("horizon",)
    required_options = ("horizon",)

    @property
    def horizon(self) -> float:
        assert self.design.horizon
        return self.design.horizon

    @property
    def horizon_span(self) -> str:
        """The horizon with its unit, such as "24 months"."""
        return time_span(self.horizon, self.design.time_unit)

    @property
    def effect_begins_in_time(self) -> bool:
        """Whether any delay in the treatment's effect ends before the horizon."""
        return self.design.effect_delay < self.horizon

    def as_analysed(self, scenario: Scenario) -> Scenario:
        return censored_at(scenario, self.horizon)

    # Who reaches the horizon

    def _is_reached_by(self, date: float) -> bool:
        return is_reached(self.design.calendar.ended_on(date), self.horizon)

    @property
    def _is_reached(self) -> bool:
        return is_reached(self.design.censoring, self.horizon)

    def calendar_problem(self) -> Problem | None:
        if self._is_reached:
            return None
        design = self.design
        longest = design.censoring.longest
        cause = "No patient enters early enough"
        if self.horizon > longest:
            cause = f"The longest follow-up is {with_unit(f'{longest:g}', design.time_unit)}"
        return Problem(
            "horizon",
            f"Nobody is followed for {self.horizon_span}, so nothing can be estimated at that"
            f" horizon. {cause}. Choose an earlier horizon, or follow patients for longer.",
        )

    def _early_target_problem(self) -> Problem | None:
        """Return an error if the user's event target ends the trial before the horizon."""
        design = self.design
        clock = self.event_clock
        if not (clock and design.n and design.target_events):
            return None
        end = clock.expected_end(split_total(design.n, design.treated_share), design.target_events)
        if self._is_reached_by(end):
            return None
        return Problem(
            "target_events",
            f"This is expected {rounded(end)} {design.time_unit} after the first entry, when nobody"
            f" has reached the horizon of {self.horizon_span}. Raise the target, or choose an"
            " earlier horizon.",
        )

    def limit_problem(self) -> Problem | None:
        return super().limit_problem() or self._early_target_problem()

    @property
    def test_problem(self) -> Problem | None:
        design = self.design
        if not (design.look_times and self._is_reached):
            return None
        if self._is_reached_by(design.look_times[0]):
            return None
        return Problem(
            "look_times",
            f"the look at {time_span(design.look_times[0], design.time_unit)} has no estimate,"
            f" because nobody has by then reached the horizon of {self.horizon_span}",
        )

    def too_few_followed(self, arms: Arms, date: float) -> str:
        on_date = self.dated().ended_on(date)
        treated = arms.treated * share_at_risk(on_date, True, self.horizon)
        controls = arms.control * share_at_risk(on_date, False, self.horizon)
        fewest = min(treated, controls)
        if fewest >= FEWEST_AT_RISK:
            return ""
        rounded_down = fixed(math.floor(10 * fewest) / 10, 1)  # so that 9.97 does not read as 10.0
        return (
            f"an arm expects only {rounded_down} to be alive and followed at the horizon, where at"
            f" least {FEWEST_AT_RISK} are wanted"
        )

    # The size

    def arm_figure(self, means: TrueMeans) -> float | None:
        """Return an arm's true figure, if the method's ratio is of two such figures."""
        return None

    def _without_size(self, reason: str) -> Sizing[HorizonDetails]:
        return Sizing(PowerLaw(0.0, self.test), HorizonDetails(ratio=None), impossible=reason)

    def size(self, ledger: Ledger) -> Sizing[HorizonDetails]:
        if not self._is_reached:  # as when a count of events ends the trial early
            return self._without_size("nobody is followed to the horizon")
        integrating = task(expected_at_horizon, design=self.design, horizon=self.horizon)
        ledger.one_if_ready(integrating)  # asked for now, so that it need not wait for the size
        sizing = super().size(ledger)
        expected = ledger.one(integrating)
        if math.isinf(sizing.effect_se) and expected.share_at_risk < _HARDLY_ANYONE:
            return self._without_size("hardly anyone is alive and followed at the horizon")
        figures = expected._asdict()
        figures["treated"] = self.arm_figure(expected.treated)
        figures["control"] = self.arm_figure(expected.control)
        details = sizing.details.model_copy(update=figures)
        return replace(sizing, details=details, notes=(*sizing.notes, *self._design_notes()))

    def _design_notes(self) -> Iterator[Note]:
        """Warn if the effect begins after the horizon, or if the trial may end before it."""
        if self.scenario.has_effect and not self.effect_begins_in_time:
            message = "The treatment has no effect until after the horizon, so this ratio is 1."
            yield "effect_after_horizon", message
        if self.ending == "events":
            yield (
                "events_before_horizon",
                "This analysis needs patients who have reached the horizon, and a count of events"
                " does not wait for them. If events come sooner than expected, the trial loses"
                " power, or has no estimate at all. Set ending=both, so that it also waits for its"
                " planned date.",
            )
