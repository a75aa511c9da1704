"""The result of a pilot's analysis. It holds aggregates only."""

from typing import TYPE_CHECKING, Generic, Literal, TypeVar

from pydantic import create_model

from composize.kinds.analysis.horizon_results import AtHorizon
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.observed.results import HorizonWins, WinSummary
from composize.methods.intransitivity import Intransitivity
from composize.methods.registry import UPLOAD_ANALYSES, Design
from composize.plans.records import Record
from composize.plans.results import Curves, Result, about

_Interval = list[float] | None
Group = TypeVar("Group")


class ByGroup(Record, Generic[Group]):
    control: Group = about("The figures of the control arm, or of a file's only group.")
    treated: Group | None = about(
        "The figures of the treated arm. A file with one group has none.", None
    )

    @property
    def arms(self) -> dict[str, Group]:
        treated = {} if self.treated is None else {"treated": self.treated}
        return {"control": self.control} | treated


class Landmark(Record):
    estimate: float | None = about(
        "The curve's value at this time. Null if the arm's follow-up has ended."
    )
    ci: _Interval = about("The 95% interval of the curve's value. Null if the data give none.")


class Band(Record):
    """A curve's pointwise 95% intervals, with its figures at a few round times."""

    low: list[float | None] = about(
        "The lower 95% limit at each time on the curve. Null where the data give none."
    )
    high: list[float | None] = about(
        "The upper 95% limit at each time on the curve. Null where the data give none."
    )
    until: float = about(
        "The first time on the curve after which nobody in the arm is at risk, or else its last"
        " time. The curve says nothing of later times."
    )
    landmarks: list[Landmark] = about("The curve and its interval at each time in at_risk_time.")


class EventRate(Record):
    events: int = about("The number of events that the rate counts.")
    patient_years: float = about("The patients' total time at risk of such an event, in years.")
    per_100_patient_years: float | None = about(
        "The events per 100 patient-years at risk. Null if there was no time at risk."
    )
    ci: _Interval = about(
        "The rate's 95% interval. Each end is the further of the sandwich interval's and the exact"
        " Poisson interval's."
    )


class ArmRates(Record):
    recurrences: EventRate = about(
        "The rate of recurrences, leaving out gaps in the time at risk and any time after a cap."
    )
    deaths: EventRate = about("The rate of death, over all of follow-up.")
    first_events: EventRate | None = about(
        "The rate of a first recurrence or death, over the time until it. Null without event times."
    )


class CountGroup(Record):
    fewest: int = about("The fewest recurrences that a patient in this group can have.")
    most: int | None = about(
        "The most recurrences that a patient in this group can have. Null if there is no limit."
    )
    patients: int = about("The number of the arm's patients in this group.")


class ArmData(Curves):
    label: str = about("What the file calls this arm.")
    patients: int = about("The number of patients in this arm.")
    deaths: int = about("The number of deaths seen in this arm.")
    recurrences: int = about("The number of recurrences seen in this arm.")
    time_at_risk: float = about("The total follow-up of this arm's patients, in the time unit.")
    survival_band: Band | None = about(
        "The 95% intervals of survival, from Greenwood's variance on the log-log scale.", None
    )
    mean_recurrences_band: Band | None = about(
        "The 95% intervals of the mean recurrences, from a robust variance on the log scale.", None
    )
    at_risk: list[int] | None = about(
        "The number of patients still followed at each time in at_risk_time.", None
    )
    event_free: list[float] | None = about(
        "The Kaplan–Meier share with no recurrence or death, by each time on the curve.", None
    )
    event_free_band: Band | None = about(
        "The 95% intervals of event_free, from Greenwood's variance on the log-log scale.", None
    )
    event_free_at_risk: list[int] | None = about(
        "The number of patients still at risk of a first event at each time in at_risk_time.", None
    )
    rates: ArmRates | None = about("The arm's events per 100 patient-years.", None)
    recurrence_counts: list[CountGroup] | None = about(
        "The arm's patients, grouped by their number of recurrences.", None
    )


class TrialData(ByGroup[ArmData]):
    patients: int = about("The number of patients in the whole trial.")
    time: list[float] = about("The times at which the observed and fitted curves are given.")
    median_follow_up: float = about("The median follow-up, by reverse Kaplan–Meier.")
    at_risk_time: list[float] | None = about(
        "The round times at which the numbers at risk and the curves' landmarks are given.", None
    )

    @property
    def has_event_times(self) -> bool:
        return self.control.mean_recurrences is not None


class RuleWins(WinSummary):
    wins_on_death: int = about("The number of pairs that the treated patient wins on death.")
    losses_on_death: int = about("The number of pairs that the treated patient loses on death.")


class Coefficient(Record):
    process: Literal["recurrent", "death"] = about("The hazard that this term acts on.")
    term: str = about("The name of the term: the treatment, a covariate or a category.")
    log_hr: float = about("The term's estimated log hazard ratio, at equal frailty.")
    hr: float = about("The term's estimated hazard ratio, at equal frailty.")
    se: float = about("The model's standard error of the log hazard ratio.")
    ci: list[float] = about("The hazard ratio's 95% interval, from the model's variance.")
    p: float | None = about("The term's two-sided Wald p-value, from the model's variance.")
    robust_se: float = about("The sandwich standard error of the log hazard ratio.")
    robust_ci: list[float] = about("The hazard ratio's 95% interval, from the sandwich variance.")
    robust_p: float | None = about("The term's two-sided Wald p-value, from the sandwich variance.")


class WaldTest(Record):
    df: int = about("The test's degrees of freedom, which is the number of terms tested.")
    statistic: float | None = about("The Wald χ² statistic, from the model's variance.")
    p: float | None = about("The Wald test's p-value, from the model's variance.")
    robust_statistic: float | None = about("The Wald χ² statistic, from the sandwich variance.")
    robust_p: float | None = about("The Wald test's p-value, from the sandwich variance.")


class FactorTest(WaldTest):
    factor: str = about("The treatment or the covariate whose terms are tested together.")
    process: Literal["recurrent", "death", "joint"] = about(
        "The hazard on which the factor is tested, or joint for both."
    )


class FittedCurves(ByGroup[Curves]):
    """Each arm's survival and mean recurrences under a joint frailty fit."""


class FailedFit(Record):
    converged: Literal[False] = about("False, since the joint frailty model could not be fitted.")
    error: str = about("Why the model could not be fitted, and what to try.")


class JointFrailtyFit(Record):
    converged: Literal[True] = about("True, since the joint frailty model was fitted.")
    baseline: Literal["weibull", "splines"] = about("The form of the fitted baseline hazards.")
    timescale: Literal["calendar", "gap"] = about(
        "The clock of the recurrence hazard: time since entry, or since the last recurrence."
    )
    patients: int | None = about(
        "The number of patients in the fit, who have all its covariates.", None
    )
    deaths: int | None = about("The number of deaths among the patients in the fit.", None)
    log_likelihood: float = about("The log-likelihood at the estimates, without any penalty.")
    hr_recurrent: float | None = about(
        "The treatment's hazard ratio for recurrences, at equal frailty. Null for one group."
    )
    hr_recurrent_ci: _Interval = about("The 95% interval of the hazard ratio for recurrences.")
    se_log_hr_recurrent: float | None = about(
        "The model's standard error of the log hazard ratio for recurrences."
    )
    robust_se_log_hr_recurrent: float | None = about(
        "The sandwich standard error of the log hazard ratio for recurrences."
    )
    hr_death: float | None = about(
        "The treatment's hazard ratio for death, at equal frailty. Null for one group, or if"
        " nobody died."
    )
    hr_death_ci: _Interval = about("The 95% interval of the hazard ratio for death.")
    se_log_hr_death: float | None = about(
        "The model's standard error of the log hazard ratio for death."
    )
    robust_se_log_hr_death: float | None = about(
        "The sandwich standard error of the log hazard ratio for death."
    )
    frailty_variance: float = about("The variance θ of the patients' gamma frailty.")
    frailty_variance_ci: _Interval = about("The 95% interval of the frailty variance θ.")
    se_frailty_variance: float | None = about(
        "The model's standard error of the frailty variance θ."
    )
    robust_se_frailty_variance: float | None = about(
        "The sandwich standard error of the frailty variance θ."
    )
    frailty_association: float | None = about(
        "The association α: the power of the frailty in the hazard of death. Null if the data do"
        " not identify it."
    )
    frailty_association_ci: _Interval = about("The 95% interval of the frailty association α.")
    se_frailty_association: float | None = about(
        "The model's standard error of the frailty association α."
    )
    robust_se_frailty_association: float | None = about(
        "The sandwich standard error of the frailty association α."
    )
    frailty_association_stopped_at: float | None = about(
        "The value of an unidentified α at which the fit stopped. The other estimates go with it.",
        None,
    )
    median_recurrent: float | None = about(
        "The Weibull median time to a recurrence, for a control of frailty 1 with covariates of 0.",
        None,
    )
    median_recurrent_ci: _Interval = about(
        "The 95% interval of the median time to a recurrence.", None
    )
    shape_recurrent: float | None = about("The Weibull shape of the hazard of recurrence.", None)
    shape_recurrent_ci: _Interval = about(
        "The 95% interval of the recurrence hazard's Weibull shape.", None
    )
    median_death: float | None = about(
        "The Weibull median time to death, for a control of frailty 1 with covariates of 0.", None
    )
    median_death_ci: _Interval = about("The 95% interval of the median time to death.", None)
    shape_death: float | None = about("The Weibull shape of the hazard of death.", None)
    shape_death_ci: _Interval = about("The 95% interval of the death hazard's Weibull shape.", None)
    smoothing: dict[str, float] = about(
        "The penalty on the roughness of each spline baseline, by hazard.", {}
    )
    effective_parameters: float | None = about(
        "The effective number of parameters in a spline fit, given its penalties.", None
    )
    coefficients: list[Coefficient] = about("The estimate of every term on each hazard.")
    joint_test: WaldTest | None = about(
        "The Wald test of the treatment on both hazards. Null for one group, or if nobody died."
    )
    tests: list[FactorTest] = about(
        "The Wald tests of the treatment and each covariate, on each hazard and on both."
    )
    curves: FittedCurves = about("Each arm's survival and mean recurrences under the fit.")

    @property
    def has_deaths(self) -> bool:
        """Whether any patient in the joint frailty fit died.

        Older results do not count their deaths, but have a hazard ratio if there were any.
        """
        return bool(self.deaths or self.hr_death)


class ConventionalFit(Record):
    log_ratio: float = about("The treatment's log hazard ratio, or log rate ratio.")
    ratio: float = about(
        "The ratio of treated to control. For a hazard or a rate, below 1 is a benefit."
    )
    se: float = about(
        "The standard error of the log ratio: the sandwich over patients for LWYY, and otherwise"
        " the model's."
    )
    ci: list[float] = about("The 95% interval of the treatment's hazard or rate ratio.")
    p: float = about("The p-value of the two-sided Wald test of the treatment.")
    patients: int = about("The number of patients in the fit, who have all its covariates.")
    events: int = about("The number of events that the fit counts.")
    covariates: list[str] = about("The columns that the fit is adjusted for.")
    stratified: bool = about("Whether the fit allows for the strata.")
    dispersion: float | None = about(
        "The negative binomial's k, in the variance μ + kμ². Other fits have none.", None
    )


if TYPE_CHECKING:

    class Conventional(Record):
        """An upload's Cox, LWYY and negative binomial fits, each None if it has no estimate.

        This version is for type checkers. The one that runs has a field for every registered
        analysis.
        """

        first_event: ConventionalFit | None
        death: ConventionalFit | None
        lwyy: ConventionalFit | None
        negative_binomial: ConventionalFit | None

else:
    _FITS = {
        name: (ConventionalFit | None, about(f"{label}. Null if there is no estimate.", None))
        for name, (label, _) in UPLOAD_ANALYSES.items()
    }
    Conventional = create_model("Conventional", __base__=Record, __module__=__name__, **_FITS)


class ConventionalDesigns(Record):
    rate_ratio: Design | None = about(
        "A design from the LWYY rate ratio, or for counts from the negative binomial's. Null if"
        " the data give none."
    )
    first_event: Design | None = about(
        "A design whose composite_hr is the hazard ratio of the first event. Null if the data"
        " give none."
    )


class ControlArm(Record):
    recurrence_rate: float = about(
        "The recurrences per patient-year at risk, over all of follow-up."
    )
    recurrence_rate_ci: _Interval = about(
        "The recurrence rate's 95% interval, from the sandwich variance over patients."
    )
    dispersion: float | None = about("The negative binomial's k, in the variance μ + kμ².")
    time: float = about("The median follow-up, at which the risks are given.")
    death_risk: float = about("The risk of death by the median follow-up, by Kaplan–Meier.")
    first_event_risk: float | None = about(
        "The risk of a recurrence or death by the median follow-up. Null without event times."
    )


class GumbelRates(Record):
    death_rate: float = about("The Gumbel–Hougaard model's hazard of death, λ_D.")
    event_rate: float = about("The Gumbel–Hougaard model's hazard of a non-fatal event, λ_H.")


class GumbelFit(GumbelRates):
    kappa: float = about("The dependence κ between death and the non-fatal event, at least 1.")
    kappa_unconstrained: float | None = about(
        "The estimate of the dependence κ, if it is allowed to be below 1.", None
    )
    unit: str = about("The unit of death_rate and event_rate, which is per year.")
    per_time_unit: GumbelRates = about(
        "The hazards of death and of an event per time unit, as a design takes them."
    )


class ArmFigures(Record):
    survival: float = about("The share of the arm alive at the end of the design's follow-up.")
    recurrences: float = about("The recurrences per patient by the end of the design's follow-up.")
    deaths: float = about("The share of the arm's patients who are seen to die.")


class TrialFigures(ByGroup[ArmFigures]):
    win_ratio: float | None = about("The win ratio under the LWR rule, unstratified.")
    se: float | None = about(
        "The standard error of the log win ratio. Only the pilot has one.", None
    )


class SuggestionCheck(Record):
    time: float = about("The suggested design's follow-up, at which it is compared with the pilot.")
    follow_up_from: Literal["median", "matched_deaths"] = about(
        "How the design's follow-up was chosen: as the pilot's median, or to match its controls'"
        " deaths."
    )
    pilot: TrialFigures = about("The figures that were observed in the pilot.")
    design: TrialFigures = about("The figures that the suggested design gives.")


class SuggestedSize(Record):
    """One method's sample size in a design suggested by a pilot, beside the size the pilot implies.

    Both are for 80% power at a two-sided 5%, in equal arms.
    """

    design: str = about("The design that is sized: suggested_design, rate_ratio or first_event.")
    method: str = about("The name of the method that gives this size.")
    n: int | None = about("The design's size, from a short sample. Null if there is none.")
    n_mc_se: float | None = about("The Monte Carlo standard error of the design's size.")
    ratio: float | None = about("The ratio that the design expects. The joint test has none.")
    n_from_pilot: int | None = about("The size that the pilot's estimate and standard error imply.")
    pilot_ratio: float | None = about(
        "The pilot's own estimate of the method's ratio, with no covariates and no strata."
    )


class ScoreSaving(Record):
    """The share of one analysis's variance that a score of a pilot's covariates saves."""

    apparent: float = about("The share of variance saved in the patients used to fit the score.")
    corrected: float = about(
        "The share of variance saved when each patient is predicted from all the others. It is"
        " below 0 if the score does worse than none."
    )
    in_design: float | None = about(
        "The share of variance that the suggested score saves in the suggested design.", None
    )


class SuggestedScore(Record):
    """The strength of a risk score of a pilot's covariates, as the input of a design."""

    covariates: list[str] = about("The columns whose values at entry make up the score.")
    savings: dict[str, ScoreSaving] = about(
        "The variance that the score saves for the win ratio (lwr) and the first event"
        " (schoenfeld), with no strata.",
        {},
    )
    score_correlation: float | None = about(
        "The score's correlation with the suggested design's frailty, corrected for having been"
        " fitted on the same patients.",
        None,
    )
    apparent_correlation: float | None = about(
        "The score's correlation with the frailty, with no correction for fitting it.", None
    )
    c_statistic: float | None = about(
        "Harrell's C for the first event that the corrected score has in the design.", None
    )
    design: Design | None = about("The suggested design, adjusted for the score.", None)
    why_not: Literal["no_covariates", "no_estimate", "chance", "little_frailty"] | None = about(
        "Why no score is suggested: no covariate can be used, an analysis has no estimate, the"
        " covariates do not clearly beat chance, or the design has too little frailty.",
        None,
    )


class AnalysisResult(Result):
    inputs: Analysis = about("The inputs of the analysis, with every column named.")
    reading: dict[str, str] | None = about("How each part of the file was read.", None)
    data: TrialData | None = about("The pilot trial in brief: each arm's counts and curves.")
    win_ratio: dict[str, RuleWins] | None = about(
        "The win statistics under each rule: lwr, fwr, nwr and swr."
    )
    by_horizon: list[HorizonWins] | None = about(
        "The LWR win ratio with follow-up cut at each of a range of times.", None
    )
    at_horizon: AtHorizon | None = about(
        "The mean counts, while-alive rates, win ratio and mean survival at the horizon. It is"
        " given for two arms, if there is a horizon.",
        None,
    )
    jfm: JointFrailtyFit | FailedFit | None = about(
        "The joint frailty model. If nobody died, a shared frailty model of recurrences."
    )
    conventional: Conventional | None = about("The Cox, LWYY and negative binomial analyses.", None)
    conventional_designs: ConventionalDesigns | None = about(
        "The designs that the pilot's rate ratio and time to the first event suggest.", None
    )
    control_arm: ControlArm | None = about(
        "The rate, dispersion and risks of a file with one group.", None
    )
    gumbel: GumbelFit | None = about(
        "The control arm's Gumbel–Hougaard model, which gives the inputs of Mao's formula."
    )
    intransitivity: Intransitivity | None = about(
        "How often three patients beat one another in a circle, under the LWR rule."
    )
    suggested_design: Design | None = about(
        "The inputs of a design from the joint frailty fit. A file with one group gives it no"
        " hazard ratios."
    )
    suggested_ranges: dict[str, list[float]] | None = about(
        "The 95% intervals of the suggested design's inputs, as ranges for a sweep."
    )
    suggestion_check: SuggestionCheck | None = about(
        "The suggested design's deaths, recurrences and win ratio, beside the pilot's.", None
    )
    suggested_sizes: list[SuggestedSize] = about(
        "The sizes of each suggested design, beside those that the pilot's own estimates imply.", []
    )
    suggested_score: SuggestedScore | None = about(
        "The risk score that the covariates suggest for the suggested design.", None
    )
