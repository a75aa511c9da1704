"""The sample sizes for the mean count, the while-alive rate and the win ratio at a horizon."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from composize.formats import fixed
from composize.methods.catalogue.horizon.base import HorizonMethod
from composize.methods.catalogue.horizon.wording import (
    HorizonWinRatioWording,
    MeanCountWording,
    WhileAliveWording,
)
from composize.methods.survival_notes import rate_survival_notes
from composize.plans.results import Note
from composize.stats.estimators.horizon import (
    HorizonEstimator,
    HorizonWinRatio,
    MeanCountRatio,
    RatioOfMeans,
    WhileAliveRatio,
)
from composize.stats.horizon.population import TrueMeans

_NOTABLE_EXCESS = 1.01  # a ratio that is clearly above 1


class _CountAtHorizon(HorizonMethod):
    """A method for the events by a horizon, which may count a death as one more."""

    estimator_class: ClassVar[type[RatioOfMeans]]

    @cached_property
    def estimator(self) -> RatioOfMeans:
        return self.estimator_class(self.horizon, self.design.counts_deaths)

    @classmethod
    def horizon_estimators(cls, horizon: float) -> dict[str, HorizonEstimator]:
        return {
            cls.name: cls.estimator_class(horizon),
            f"{cls.name}_total": cls.estimator_class(horizon, counts_deaths=True),
        }

    @property
    def reads_counted_events(self) -> bool:
        return True


class MeanCount(_CountAtHorizon):
    """The size for the ratio of the arms' mean numbers of events by a horizon."""

    name = "mean_count"
    wording = MeanCountWording
    estimator_class = MeanCountRatio

    def arm_figure(self, means: TrueMeans) -> float:
        return means.events

    def ratio_notes(self, ratio: float | None) -> Iterator[Note]:
        """Warn if earlier deaths lower the treated arm's count, or if longer lives raise it."""
        if not self.effect_begins_in_time:
            return
        scenario = self.scenario
        events = self.design.event.many
        does_only_good = scenario.hr_recurrent <= 1 and scenario.hr_death < 1
        if scenario.hr_death > 1:
            yield (
                "deaths_hide_recurrences",
                f"The treatment raises the risk of death, and the dead have no more {events}. That"
                f" removes {events} from the treated arm, so this ratio can show a benefit where"
                " there is only harm.",
            )
        elif does_only_good and ratio and ratio > _NOTABLE_EXCESS:
            yield (
                "survival_raises_count",
                f"The treatment lengthens lives, which leaves more time for {events}. So the ratio"
                f" to expect is {fixed(ratio, 3)}, and counts against a treatment that does no"
                " harm. The while-alive rate allows for the time alive.",
            )


class WhileAlive(_CountAtHorizon):
    """The size for the ratio of the arms' events by a horizon, for each unit of time alive."""

    name = "while_alive"
    wording = WhileAliveWording
    estimator_class = WhileAliveRatio

    def arm_figure(self, means: TrueMeans) -> float | None:
        years_alive = means.time_alive / self.design.year
        return means.events / years_alive if years_alive > 0 else None

    def ratio_notes(self, ratio: float | None) -> Iterator[Note]:
        if self.effect_begins_in_time:
            yield from rate_survival_notes(self, ratio)


class WinRatioAtHorizon(HorizonMethod):
    """The size for the last-event win ratio, had everyone been followed to a horizon."""

    name = "horizon_wr"
    wording = HorizonWinRatioWording

    @cached_property
    def estimator(self) -> HorizonWinRatio:
        return HorizonWinRatio(self.horizon)

    @classmethod
    def horizon_estimators(cls, horizon: float) -> dict[str, HorizonEstimator]:
        return {cls.name: HorizonWinRatio(horizon)}
