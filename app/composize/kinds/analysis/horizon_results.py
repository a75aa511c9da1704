"""The part of a pilot's result that holds its estimates at a horizon."""

from typing import TYPE_CHECKING

from pydantic import create_model

from composize.methods.registry import horizon_analyses
from composize.plans.records import Record
from composize.plans.results import ByArm, about


class WaldInterval(Record):
    se: float = about("The standard error of the log ratio.")
    ci: list[float] = about("The ratio's 95% Wald interval.")
    p: float = about("The p-value of the two-sided Wald test that the ratio is 1.")


class TestedRatio(WaldInterval):
    """A ratio of treated to control, with the standard error that patients' influences give."""

    log_ratio: float = about("The log of the ratio of treated to control.")
    ratio: float = about(
        "The ratio of treated to control. Below 1 is a benefit for a count or a rate, and above 1"
        " for a win ratio or a time alive."
    )
    small_sample: WaldInterval | None = about(
        "The test that a design plans, whose variance allows for resting on few patients. Null for"
        " a win ratio if too few are seen alive at the horizon."
    )


class Measured(Record):
    estimate: float = about("The estimate. Any time or rate is in the analysis's time unit.")
    se: float = about("The standard error of the estimate, from the patients' influences.")


class Difference(Measured):
    ci: list[float] = about("The 95% Wald interval of the treated arm's figure less the controls'.")
    p: float = about("The p-value of the two-sided Wald test that the difference is 0.")


class RatioAt(Record):
    horizon: float = about("The time since entry up to which this ratio is estimated.")
    ratio: float = about("The ratio of treated to control at this horizon, with no adjustment.")
    ci: list[float] = about("The 95% Wald interval of the ratio at this horizon.")


class HorizonRatio(TestedRatio):
    """One estimand's ratio at a horizon, with no adjustment, and the figures that go with it."""

    treated: Measured | None = about("The treated arm's mean count, rate or time alive.", None)
    control: Measured | None = about("The control arm's mean count, rate or time alive.", None)
    difference: Difference | None = about("The treated arm's figure less the controls'.", None)
    win: float | None = about("The chance that a treated patient wins against a control.", None)
    loss: float | None = about("The chance that a treated patient loses against a control.", None)
    adjusted: TestedRatio | None = about(
        "The ratio with Koch's adjustment for the covariates and strata in `adjusted_for`.",
        None,
    )
    by_horizon: list[RatioAt] = about(
        "The ratio at each of up to 12 round times that has one, and then at the horizon."
    )


class HorizonSummary(Record):
    """An upload's horizon, the patients who reach it, and their restricted mean survival."""

    horizon: float = about("The time since entry up to which everything here is estimated.")
    at_risk: ByArm[int] = about("The patients of each arm who are followed to the horizon.")
    adjusted_for: list[str] = about(
        "The columns, of covariates and then of strata, that each `adjusted` ratio allows for."
    )
    restricted_mean_survival: HorizonRatio | None = about(
        "The mean time alive up to the horizon. Null if there is no estimate, or nobody died."
    )


if TYPE_CHECKING:

    class AtHorizon(HorizonSummary):
        """The version for type checkers. The one that runs has a field for each analysis too."""

else:
    _RATIOS = {
        name: (HorizonRatio | None, about(f"{analysis.label}. Null if there is no estimate.", None))
        for name, analysis in horizon_analyses(horizon=1.0).items()
    }
    AtHorizon = create_model("AtHorizon", __base__=HorizonSummary, __module__=__name__, **_RATIOS)
