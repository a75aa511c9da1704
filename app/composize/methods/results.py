"""What a method answers for one design."""

from typing import Generic, Literal, TypeVar

from composize.plans.records import Record
from composize.plans.results import about
from composize.stats.monte_carlo import Rate

# A page shows eight simulated figures. Each is flagged at this one-sided risk, so that at most
# one sound design in forty is told that it falls short or that its type I error is inflated.
FALSE_ALARM = 0.025 / 8

# What a significant result would be evidence of.
Direction = Literal["benefit", "harm", "both"]
_HARM_WORDS = {"harm": "to detect harm", "both": "in part to detect harm"}


class Check(Record):
    """Whole trials, simulated with and without the effect, and each really analysed."""

    n: int = about("Patients in each trial.")
    simulations: int = about("Trials under each hypothesis.")
    failed: int = about("Analyses that gave no result, under both. They count as not significant.")
    failed_under_null: int = about("Those among them with no effect.")
    power: float = about("The share significant with the effect.")
    power_ci: list[float] = about("Its 95% interval.")
    type1_error: float = about("The share significant with no effect.")
    type1_error_ci: list[float] = about("Its 95% interval.")

    def rate(self, share: float) -> Rate:
        return Rate(round(share * self.simulations), self.simulations)

    def falls_short(self, power: float) -> bool:
        return self.rate(self.power).is_below(power, FALSE_ALARM)

    def is_inflated(self, level: float) -> bool:
        return self.rate(self.type1_error).is_above(level, FALSE_ALARM)


class Events(Record):
    first_events: float | None = about("First recurrences or deaths.", None)
    deaths: float | None = about("All deaths.", None)
    recurrences: float | None = about("All recurrences.", None)

    def moved(self, start: int, end: int) -> "Events":
        """From a trial of `start` patients to one of `end`."""
        return Events(**{name: count * end / start for name, count in self.given().items()})


class ArmSizes(Record):
    n: int = about("The total.")
    n_treated: int = about("In the treated arm.")
    n_control: int = about("In the control arm.")
    n_inflated: int = about("The total with the extra allowance.")


class FinalSize(ArmSizes):
    expected_events: Events | None = about("At this size.", None)
    events_required: int | None = about("For a method that is sized in events.", None)
    check: Check | None = about("A fresh check of this size.")


class Correction(FinalSize):
    n_ci: list[int] = about("The 95% interval of the size that has the target power.")


class CurvePoint(Record):
    n: int = about("A total size.")
    power: float = about("Its large-sample power.")


class Details(Record):
    """What every method's details hold. Each adds its own."""

    standardised_effect: float | None = about("The statistic's drift per √n.", None)
    grid: list[Check] = about("Checks at a range of sizes, for a method that has a grid.", [])
    n_grid: int | None = about("The first size on the grid to reach the target.", None)
    n_simulated: int | None = about("Where a curve through simulated powers reaches it.", None)
    n_simulated_ci: list[int] | None = about("Its 95% interval.", None)

    @property
    def formula_holds(self) -> bool:
        """False if the formula assumes something that the real analysis cannot know."""
        return True

    def events_needed(self, n: int | None = None) -> int | None:
        """For a method that is sized in events: by its formula, or at a corrected size."""
        return None


Own = TypeVar("Own", bound=Details)


class Size(Record, Generic[Own]):
    """A method's large-sample figures."""

    n: int | None = about("The formula's total. Null, with a warning, if there is no finite size.")
    n_treated: int | None = about("Its treated arm, rounded up.")
    n_control: int | None = about("Its control arm, rounded up.")
    n_unrounded: float | None = about("The total before rounding.")
    n_mc_se: float | None = about("The Monte Carlo error of that.")
    n_inflated: int | None = about("The total with the extra allowance.")
    power_at_n: float | None = about("Large-sample power at the planned size.")
    detects: Direction | None = about(
        "What the size is for; both is benefit and harm at once.", None
    )
    details: Own | None = about("The method's own figures.")

    @property
    def harm_words(self) -> str:
        return _HARM_WORDS.get(self.detects or "", "")


class MethodResult(Size[Own], Generic[Own]):
    details: Own = about("The method's own figures.")
    recommended: ArmSizes | None = about(
        "The size to use: the corrected one if there is one, and else the formula's. Null if that"
        " falls short and no correction was found.",
        None,
    )
    curve: list[CurvePoint] = about("Large-sample power at a range of sizes.")
    check: Check | None = about("At the formula's size.")
    check_at_n: Check | None = about("At the planned size.")
    corrected: Correction | None = about("Found by simulation, if the formula's size falls short.")
    own_inputs: bool = about("Whether the method used inputs of its own, not the shared ones.")
    expected_events: Events | None = about("At the formula's size.", None)

    @property
    def final(self) -> FinalSize | None:
        """The one size that the method stands behind.

        Cards, sentences and files all take their figures from here, so that they cannot disagree.
        """
        if self.n is None:
            return None
        size, events = self.corrected or self, self.expected_events
        if self.corrected and events:  # engine 1.0 stored no events with a correction
            events = events.moved(self.n, self.corrected.n)
        return FinalSize(
            **{name: getattr(size, name) for name in ArmSizes.model_fields},
            expected_events=events,
            events_required=self.details.events_needed(self.corrected and self.corrected.n),
            check=size.check,
        )
