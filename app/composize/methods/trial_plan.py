"""The trial as it will be run: its size, its analyses, and the bounds that decide it.

A check simulates this record, and the protocol text is written from it, so the two cannot describe
different trials. The record says nothing of the patients: a stress test runs one plan on many.
"""

from typing import Literal, Self

from composize.assumptions.trial import Ending
from composize.kernels.arrays import Floats
from composize.plans.records import Record
from composize.plans.results import about
from composize.stats.event_driven import Trigger
from composize.stats.power import Test
from composize.stats.sequential.bounds import Bounds, successes
from composize.stats.trial import Arms


class PlannedAnalysis(Record):
    """When one analysis is run, and its bounds. A z is positive where treatment does better."""

    time: float | None = about(
        "Its date, since the first entry. With `ending=events` this is only expected, and with"
        " `both` it is the earliest allowed. Null in a hierarchy that has no times."
    )
    events: int | None = about("The count of events that it waits for, if it waits for one.")
    information: float = about(
        "As a fraction of the final analysis's. With no times, it is the share of the patients."
    )
    efficacy_z: float | None = about(
        "Significant above this; with two sides, also below its negative. Null at a look with"
        " `spending=none`, and for the joint test, which has no z."
    )
    futility_z: float | None = about("The trial may stop at or below this.")


class TrialPlan(Record):
    """All that a trial holds to, whatever its patients turn out to be."""

    n_treated: int = about("In the treated arm.")
    n_control: int = about("In the control arm.")
    ending: Ending = about("Whether each analysis waits for its date, its count, or both.")
    level: float = about("The type I error that the test allows, over all analyses.")
    sides: int = about("The sides of the test.")
    margin: float | None = about("The non-inferiority margin, from which z is then measured.")
    power_counts: Literal[1, 0, -1] = about(
        "Which significant results count as power: 1 for a positive z, −1 for a negative z, and 0"
        " for either."
    )
    analyses: list[PlannedAnalysis] = about("Each interim look, and then the final analysis.")

    @property
    def arms(self) -> Arms:
        return Arms(self.n_treated, self.n_control)

    @property
    def test(self) -> Test:
        return Test(self.level, self.sides, margin=self.margin or 1.0)

    @property
    def looks(self) -> list[PlannedAnalysis]:
        """The interim analyses, without the final one."""
        return self.analyses[:-1]

    @property
    def final(self) -> PlannedAnalysis:
        return self.analyses[-1]

    @property
    def stops_early_for_efficacy(self) -> bool:
        return any(look.efficacy_z is not None for look in self.looks)

    @property
    def dates(self) -> list[float]:
        """The date of each analysis. With no times, a date is the share of the patients."""
        return [each.information if each.time is None else each.time for each in self.analyses]

    @property
    def triggers(self) -> list[Trigger]:
        """What sets off each analysis, in a trial that waits for events."""
        return [
            Trigger(each.events or 0, date if self.ending == "both" else 0.0)
            for each, date in zip(self.analyses, self.dates, strict=True)
        ]

    @property
    def bounds(self) -> Bounds:
        """The bounds on z. A simulated joint test is put on the scale of a z of its level."""
        efficacy = [look.efficacy_z for look in self.looks]
        efficacy.append(self.final.efficacy_z or self.test.critical_z)
        futility = [look.futility_z for look in self.looks if look.futility_z is not None]
        return Bounds(efficacy, self.sides, futility)

    def successes(self, stops: Floats) -> Floats:
        """Return the stops that count as power, from an array whose first axis is the reason."""
        return successes(stops, self.power_counts)

    def ending_on(self, date: float) -> Self:
        """Return the same plan, with the final analysis planned for another date."""
        final = self.final.model_copy(update={"time": date})
        return self.model_copy(update={"analyses": [*self.looks, final]})
