"""What the methods at a horizon say of themselves on a page and in a protocol."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from composize.colours import OLIVE, TEAL, WINE
from composize.formats import Fact, count, fixed, listed, padded, percent
from composize.methods.base.wording import (
    GHOSH_LIN,
    MAO_KIM_LI,
    Peers,
    ScenarioWording,
    StudyTable,
    counted,
)
from composize.methods.results import Events, FinalSize
from composize.stats.horizon import FEWEST_AT_RISK

if TYPE_CHECKING:
    from composize.methods.catalogue.horizon.base import HorizonEntry, HorizonMethod

_NEARLY_ALL = (
    0.9995  # if this share of the recurrences comes by the horizon, they all count as used
)


class _HorizonWording(ScenarioWording):
    method: "HorizonMethod"
    family = "at a horizon"
    short_follow_up_clause = "too few patients reach the horizon"

    @property
    def span(self) -> str:
        """The horizon in words, such as "24 months"."""
        return self.method.horizon_span

    @property
    @abstractmethod
    def estimation(self) -> str:
        """A protocol's sentences on how the ratio is estimated, and on what a death does to it."""

    @property
    def no_test_clause(self) -> str:
        """A clause that says when too few patients have reached the horizon for a test."""
        return "an arm's longest follow-up is censored before the horizon"

    @property
    def looks_advice(self) -> str:
        return f"There is no estimate until patients reach the horizon of {self.span}."

    @property
    def study_table(self) -> StudyTable:
        return StudyTable(
            f"Estimands at {self.span}",
            "Each is the ratio that would be seen had everyone been followed to that horizon.",
        )

    def _leaves_out_events(self, entry: "HorizonEntry") -> bool:
        return (entry.details.share_of_recurrences or 1) < _NEARLY_ALL

    def facts(self, entry: "HorizonEntry", size: FinalSize) -> Iterator[Fact]:
        details = entry.details
        for fact in super().facts(entry, size):
            if fact.label == "Events" and self._leaves_out_events(entry):
                share = percent(details.share_of_recurrences, 0)
                used = f"{share} of the {self.method.design.event.many} come by the horizon"
                fact = fact._replace(detail="; ".join(filter(None, [fact.detail, used])))
            yield fact
        if details.share_at_risk is not None:
            patients = counted(details.share_at_risk * size.n, "patient", "patients")
            still = "alive and followed" if self.method.design.has_deaths else "still followed"
            yield Fact("At the horizon", patients, still)

    def _on_follow_up(self, peers: Peers) -> str:
        """Return sentences on what a horizon gains and loses, or "" if another method said so."""
        if self.family_among(peers)[0] is not self.method:
            return ""
        design = self.method.design
        text = (
            f" An estimand at a horizon uses nothing that happens more than {self.span} after a"
            " patient's entry. It does not depend on accrual or dropout, although its size does."
        )
        converts_ratios = design.effect_scale == "population" and design.has_deaths
        if converts_ratios or design.variance_factor:
            text += (
                " Some figures were entered as this trial's follow-up would show them, so changing"
                " that follow-up can still move the ratio a little."
            )
        return text

    def events_sentence(self, entry: "HorizonEntry", expected: Events, required: int | None) -> str:
        text = super().events_sentence(entry, expected, required)
        if not (text and self._leaves_out_events(entry)):
            return text
        details = entry.details
        used = []
        if expected.recurrences is not None:
            used.append(count(expected.recurrences * (details.share_of_recurrences or 0)))
        if expected.deaths is not None and self.method.design.has_deaths:
            used.append(count(expected.deaths * (details.share_of_deaths or 0)))
        by_horizon = listed([str(number) for number in used])
        return f"{text.removesuffix('.')}, of which about {by_horizon} come by the horizon."

    def analysis_sentences(self, entry: "HorizonEntry") -> str:
        return (
            f"{super().analysis_sentences(entry)} {self.estimation} Nothing after the horizon is"
            " used. The robust variance is the sum of the patients' squared influences on the"
            " estimate. An analysis is not significant, and cannot stop the trial, if"
            f" {self.no_test_clause}."
        )


class _CountWording(_HorizonWording):
    references = (GHOSH_LIN,)
    figure_unit: ClassVar[str]  # of an arm's figure

    @classmethod
    def upload_label(cls, name: str) -> str:
        events = "recurrences and death" if name.endswith("_total") else "recurrences"
        return f"{cls.label}, {events}"

    @property
    def analysis(self) -> str:
        return (
            f"a Wald test of the {self.ratio_name} for {self.counted_events} at a horizon of"
            f" {self.span} after entry"
        )

    @property
    def _mean_count_sentences(self) -> str:
        """A protocol's sentences on how an arm's mean count is estimated."""
        design = self.method.design
        if not design.has_deaths:
            return "Each arm's mean count is its Nelson–Aalen estimate at the horizon."
        on_death = "counts as one more event" if design.counts_deaths else "is not counted"
        return (
            "Each arm's mean count is that of Ghosh and Lin (2000): the sum up to the horizon of"
            " the Nelson–Aalen increments, each times Kaplan–Meier survival just before it. Death"
            f" {on_death}, and ends the patient's count. At tied times, {design.event.many} come"
            " first, then deaths, and then censoring."
        )

    def _by_arm(self, entry: "HorizonEntry") -> str:
        """Write the treated arm's figure against the controls', or return "" if they are absent."""
        details = entry.details
        if details.treated is None or details.control is None:
            return ""
        return f"{padded(details.treated)} against {padded(details.control)} {self.figure_unit}"

    def effect_fact(self, entry: "HorizonEntry") -> Fact:
        return super().effect_fact(entry)._replace(detail=self._by_arm(entry))

    def effect_sentence(self, entry: "HorizonEntry") -> str:
        text = (
            f"The expected {self.ratio_name} for {self.counted_events} at {self.span} is"
            f" {fixed(entry.details.ratio, 3)}"
        )
        by_arm = self._by_arm(entry)
        return f"{text} ({by_arm})." if by_arm else f"{text}."


class MeanCountWording(_CountWording):
    label = "Mean count"
    colour = WINE
    ratio_name = "mean count ratio"
    figure_unit = "per patient"

    @property
    def basis(self) -> str:
        text = f"The mean number of {self.counted_events} per patient by {self.span}"
        return f"{text}, with death ending the count" if self.method.design.has_deaths else text

    @property
    def estimand(self) -> str:
        text = (
            f"the ratio of the arms' mean numbers of {self.counted_events} per patient within"
            f" {self.span} of entry"
        )
        return f"{text}, with death ending the count" if self.method.design.has_deaths else text

    @property
    def estimation(self) -> str:
        return self._mean_count_sentences

    def explanation(self, entry: "HorizonEntry", size: FinalSize, peers: Peers) -> str:
        design = self.method.design
        text = (
            f"The mean count compares the arms' total burden of {self.counted_events} by"
            f" {self.span}. Its ratio here is {fixed(entry.details.ratio)}."
        )
        if design.death_ratio != 1 and self.method.effect_begins_in_time:
            lives = "longer lives leave more" if design.death_ratio < 1 else "deaths leave less"
            text += f" In the treated arm, {lives} time for {design.event.many}."
        return text + self._on_follow_up(peers)


class WhileAliveWording(_CountWording):
    label = "While-alive rate"
    colour = OLIVE
    ratio_name = "while-alive rate ratio"
    figure_unit = "per patient-year"

    @property
    def basis(self) -> str:
        text = f"The mean number of {self.counted_events} by {self.span}"
        if not self.method.design.has_deaths:
            return f"{text}, as a yearly rate"
        return f"{text}, over the mean time alive, with death ending both"

    @property
    def estimand(self) -> str:
        return (
            f"the ratio between the arms of the mean number of {self.counted_events} within"
            f" {self.span} of entry, divided by the mean time alive in that period"
        )

    @property
    def estimation(self) -> str:
        if not self.method.design.has_deaths:
            return f"{self._mean_count_sentences} Its rate is that count over the horizon."
        return (
            f"{self._mean_count_sentences} An arm's rate is its mean count over its restricted mean"
            " survival time, which is the area under the Kaplan–Meier curve up to the horizon."
        )

    def explanation(self, entry: "HorizonEntry", size: FinalSize, peers: Peers) -> str:
        text = (
            f"The while-alive rate is the mean count in the first {self.span}, over the mean"
            f" time alive in that period. Its ratio here is {fixed(entry.details.ratio)}."
        )
        if not self.method.design.has_deaths:
            text += " Nobody dies, so that is the mean count's ratio too."
        return text + self._on_follow_up(peers)


class HorizonWinRatioWording(_HorizonWording):
    label = "Horizon win ratio"
    colour = TEAL
    ratio_name = "win ratio"
    references = (MAO_KIM_LI,)

    @property
    def basis(self) -> str:
        design = self.method.design
        on_death = "death, then " if design.has_deaths else ""
        return (
            f"Wins over losses on {on_death}{design.event.many}, had everyone been followed for"
            f" {self.span}"
        )

    @property
    def no_test_clause(self) -> str:
        if not self.method.design.has_deaths:
            return f"fewer than {FEWEST_AT_RISK} patients of an arm are followed to the horizon"
        return (
            f"the number of an arm's patients seen alive at the horizon is below {FEWEST_AT_RISK}"
            " times its Kaplan–Meier survival there"
        )

    @property
    def analysis(self) -> str:
        return f"a Wald test of the win ratio at a horizon of {self.span} after entry"

    @property
    def estimand(self) -> str:
        return (
            f"the chance that a treated patient fares better than a control within {self.span}"
            " of entry, divided by the chance that they fare worse"
        )

    @property
    def estimation(self) -> str:
        design = self.method.design
        rule = f"the number of {design.event.many}, then the time of the last one"
        if not design.has_deaths:
            return f"The patients who are followed to the horizon are compared in pairs on {rule}."
        return (
            "The later death wins, and two deaths at one time tie. The chances of a win and a loss"
            " on death come from the arms' Kaplan–Meier curves up to the horizon. The patients who"
            f" are seen alive there are compared in pairs on {rule}. Their shares of wins and"
            " losses are multiplied by both arms' survival at the horizon, and added to those on"
            " death."
        )

    def explanation(self, entry: "HorizonEntry", size: FinalSize, peers: Peers) -> str:
        events = self.method.design.event.many
        return (
            f"The horizon win ratio compares {events} only among the patients who are seen at"
            f" {self.span}, who are {percent(entry.details.share_at_risk, 0)} of all. Its ratio"
            f" here is {fixed(entry.details.ratio)}.{self._on_follow_up(peers)}"
        )

    def effect_sentence(self, entry: "HorizonEntry") -> str:
        return f"The expected win ratio at {self.span} is {fixed(entry.details.ratio)}."
