"""What a method answers about its interim analyses."""

from composize.plans.records import Record
from composize.plans.results import about


class ByTruth(Record):
    effect: float = about("With the effect assumed.")
    null: float = about("With no effect, or at the margin.")


class Look(Record):
    """One analysis. A z is positive for benefit, and is measured from any margin."""

    time: float | None = about("Since the first entry. Null in a hierarchy that has no times.")
    information: float = about("As a fraction of the final analysis's.")
    patients: float = about("Expected to have entered.")
    events: float | None = about("Expected; or the count that sets it off, if one ends the trial.")
    ratio: float = about("The method's ratio to expect here. Each look has its own.")
    efficacy_z: float | None = about(
        "Stop above this; with two sides, also below its negative. With `spending=none` it is null"
        " before the final analysis."
    )
    nominal_p: float | None = about("The same bound as a p-value, with the test's sides.")
    efficacy_ratio: float | None = about("The observed ratio that would about reach that bound.")
    futility_z: float | None = about("The trial may stop at or below this. Null at the end.")
    futility_ratio: float | None = about("The observed ratio that would about reach that one.")
    cumulative_alpha: float = about("The type I error spent by then, with futility ignored.")
    cumulative_power: float = about("The chance of success by then, with futility obeyed.")
    stopped: ByTruth = about("The chance of having stopped by then, for any reason.")
    textbook_z: float | None = about("The efficacy bound if the looks had independent increments.")


class Interim(Record):
    """The design with looks, beside the one without and the textbook's."""

    n: int = about("The size that `looks` is for: the one to use, or else the planned one.")
    fixed_n: int | None = about("The formula's size with no looks.")
    inflation_factor: float | None = about("The unrounded size with looks, over that without.")
    textbook_level: float = about("The large-sample type I error that `textbook_z` would have.")
    null_correlation: list[list[float]] = about("Between the analyses, under the null hypothesis.")


class Stopped(Record):
    """The shares of trials that stopped at one analysis, with futility obeyed."""

    benefit: float = about("Above the efficacy bound.")
    harm: float = about("Below its negative, with two sides.")
    futility: float = about("At or below the futility bound.")


class CheckedLook(Record):
    effect: Stopped = about("With the effect.")
    null: Stopped = about("With no effect, or under the first of the check's `nulls`.")
