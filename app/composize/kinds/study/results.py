"""The result of a simulation study."""

from composize.kinds.study.inputs import Study
from composize.plans.records import Record
from composize.plans.results import Result, about


class Spread(Record):
    mean: float = about("Over the trials.")
    sd: float | None = about("Between them.")
    range: list[float] = about("The lowest and the highest.")


class SimulatedData(Record):
    deaths: Spread = about("The share of patients who die.")
    no_event: Spread = about("The share with no event.")
    recurrences_per_patient: Spread = about("During the trial.")
    most_recurrences: int = about("In any one patient.")


class Rejections(Record):
    power: float | None = about("The share of trials that are significant, for an effect.")
    power_mc_se: float | None = about("Its Monte Carlo error.")
    failed: int = about("Trials with no estimate. They count as not significant.")


class WaldPower(Rejections):
    test: str = about("The hazard ratios that the test covers.")


class Performance(Rejections):
    true: float | None = about("The true value. Null where the fitted model has none.")
    true_mc_se: float | None = about(
        "For a win or rate ratio: the Monte Carlo error of that.", None
    )
    mean: float | None = about("Of the estimates.")
    bias: float | None = about("That less the true value.")
    empirical_se: float | None = about("The standard deviation of the estimates.")
    model_se: float | None = about("The mean of their standard errors.")
    coverage: float | None = about("Of the 95% intervals, among trials with an estimate.")
    coverage_mc_se: float | None = about("Its Monte Carlo error.")


class StudyResult(Result):
    design: Study = about("The inputs, with defaults filled in.")
    data: SimulatedData | None = about("What the simulated trials hold.")
    jfm_test: WaldPower | None = about("The joint frailty model's test.")
    estimators: dict[str, Performance] = about("By parameter, win rule or rate ratio.")
