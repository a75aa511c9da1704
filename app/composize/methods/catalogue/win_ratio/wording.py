"""What the win ratios of death and recurrences say of themselves on a page and in a protocol."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from composize.colours import BLUE, GREEN
from composize.event_words import capitalised
from composize.formats import Fact, as_typed, fixed, percent
from composize.methods.base.wording import (
    MAO_KIM_LI,
    PAIRS_ESTIMAND,
    PAIRS_WITHIN_STRATA,
    Peers,
    ScenarioWording,
    StudyTable,
    per_hundred,
    stated_ratios,
)
from composize.methods.results import FinalSize
from composize.terms import WIN_RULES

if TYPE_CHECKING:
    from composize.methods.base.method import Method
    from composize.methods.catalogue.win_ratio.numerics import WinRatio, WinRatioEntry

_TIE_BREAKS = {"lwr": ", then the time of the last one", "fwr": ", then the time of the first one"}
_RULE_NAMES = {"lwr": "Last-event-assisted", "fwr": "First-event-assisted", "nwr": "Naive"}


def _effect_on_death(hr_death: float, hr_recurrent: float) -> str:
    """Return a clause that compares the treatment's effect on death with that on recurrences.

    An example is " and carries the smaller benefit". Equal benefits give an empty string.
    """
    if hr_death > 1:
        return ", and on which the treatment does harm"
    if hr_death == 1:
        return ", and on which the treatment has no effect"
    if hr_death == hr_recurrent:
        return ""
    if hr_recurrent >= 1:
        return " and carries the only benefit"
    return f" and carries the {'smaller' if hr_death > hr_recurrent else 'larger'} benefit"


class _WinRatioWording(ScenarioWording):
    method: "WinRatio"
    ratio_name = "win ratio"
    family = "win ratios"
    estimand = PAIRS_ESTIMAND
    within_strata = PAIRS_WITHIN_STRATA
    study_table = StudyTable("Win ratios", WIN_RULES)

    @property
    @abstractmethod
    def after_death(self) -> str:
        """What a win rule compares when death does not decide a pair, as a noun phrase."""

    @property
    @abstractmethod
    def compared(self) -> str:
        """What a win rule compares when death does not decide a pair, in short, for a card."""

    def study_label(self, name: str) -> str:
        return name.upper()

    @property
    def basis(self) -> str:
        if self.method.design.has_deaths:
            return f"Death, then {self.compared}"
        return capitalised(self.compared)

    @property
    def analysis(self) -> str:
        order = self.after_death
        if self.method.design.has_deaths:
            order = f"death and then on {order}"
        control = "each control of their stratum" if self.is_stratified else "each control"
        return (
            f"the win ratio, comparing each treated patient with {control} over their shared"
            f" follow-up, on {order}"
        )

    def effect_fact(self, entry: "WinRatioEntry") -> Fact:
        details = entry.details
        shares = f"{percent(details.win, 0)} wins, {percent(details.loss, 0)} losses"
        detail = "to first order" if entry.own_inputs else shares
        return super().effect_fact(entry)._replace(detail=detail)

    def explanation(self, entry: "WinRatioEntry", size: FinalSize, peers: Peers) -> str:
        """Return a sentence on how many pairs death decides or, with no deaths, how many tie.

        Only the first win ratio on a page says so, for them all.
        """
        design = self.method.design
        if self.family_among(peers)[0] is not self.method:
            return ""
        if not design.has_deaths:
            ties = percent(entry.details.tie, 0)
            return f"The win ratio has only {design.event.many} to go on, and {ties} of pairs tie."
        share = percent(entry.details.decided_by_death, 0)
        effect = _effect_on_death(design.death_ratio, design.hr_recurrent or 1)
        return f"The win ratio looks at death first, which decides {share} of pairs{effect}."

    def effect_sentence(self, entry: "WinRatioEntry") -> str:
        approximation = ", to first order" if entry.own_inputs else ""
        return f"The expected win ratio is {fixed(entry.details.win_ratio)}{approximation}."


class StandardWinRatioWording(_WinRatioWording):
    label = "Standard win ratio"
    colour = GREEN
    references = (
        "Mao L, Kim K, Miao X. Sample size formula for general win ratio analysis. Biometrics"
        " 2022;78(3):1257–1268.",
    )

    @property
    def compared(self) -> str:
        return f"the first {self.method.design.event.one}"

    @property
    def after_death(self) -> str:
        return f"the time to {self.compared}"

    def _effect_of_every_recurrence(self, peers: Peers, other: "Method") -> str:
        """Return a clause on how the sample size changes if a win ratio counts every recurrence.

        An example is "saves 12% of the patients".
        """
        entry, size = peers[self.method]
        other_entry, other_size = peers[other]
        favours_treatment = (entry.details.win_ratio or 0) > 1
        is_reversed = (other_entry.details.win_ratio > 1) != favours_treatment
        if is_reversed and not self.method.test.log_margin:
            return "reverses the direction of the effect"
        change = other_size.n / size.n - 1
        if abs(change) < 0.02:
            return "makes almost no difference here"
        if change < 0:
            return f"saves {percent(-change, 0)} of the patients"
        return f"takes {percent(change, 0)} more patients"

    def explanation(self, entry: "WinRatioEntry", size: FinalSize, peers: Peers) -> str:
        text = super().explanation(entry, size, peers)
        others = [peer for peer in self.family_among(peers) if peer is not self.method]
        if not others:
            return text
        pairs = "For the other pairs " if self.method.design.has_deaths else ""
        recurrence = self.method.design.event.one
        return (
            f"{text} {pairs}{others[0].words.title} counts every {recurrence}, not just the"
            f" first, which {self._effect_of_every_recurrence(peers, others[0])}."
        )

    def assumptions(self, entry: "WinRatioEntry", shared: str) -> str:
        if not self.method.uses_own_inputs:
            return shared
        design = self.method.design
        deaths = per_hundred((design.gumbel_death_rate or 0) * design.year)
        first_events = per_hundred((design.gumbel_event_rate or 0) * design.year)
        return (
            f"We assume {stated_ratios(design)}. The control arm follows a Gumbel–Hougaard model,"
            f" with constant hazards of {deaths} per 100 patient-years for death and"
            f" {first_events} for the first {design.event.one}, and a dependence between them of"
            f" κ = {as_typed(design.gumbel_kappa)}."
        )

    def calculation_sentence(self, entry: "WinRatioEntry") -> str:
        if not self.method.uses_own_inputs:
            return ""
        return "The large-sample calculation rests on the formula of Mao, Kim and Miao (2022)."


class RecurrentWinRatioWording(_WinRatioWording):
    label = "LWR"
    colour = BLUE
    references = (MAO_KIM_LI,)

    @property
    def title(self) -> str:
        return self.method.rule.upper()

    @property
    def meaning(self) -> str:
        return f"{_RULE_NAMES[self.method.rule]} win ratio"

    @property
    def compared(self) -> str:
        return f"the number of {self.method.design.event.many}"

    @property
    def after_death(self) -> str:
        return f"{self.compared}{_TIE_BREAKS.get(self.method.rule, '')}"
