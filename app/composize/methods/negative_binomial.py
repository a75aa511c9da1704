"""The rate ratio of a negative binomial model of each patient's count."""

import math
from collections.abc import Sequence

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.colours import SLATE
from composize.formats import fixed, percent
from composize.kernels.arrays import Floats
from composize.methods.rate_ratio import NOTABLE_ERROR, RateRatio, RateRatioEntry, fitted_batches
from composize.methods.results import FinalSize
from composize.methods.scenario_method import Peers
from composize.plans.chunks import chunk
from composize.stats.rates.exact import negative_binomial_variance
from composize.stats.rates.negative_binomial import fit_negative_binomial, influences, sandwich_se
from composize.stats.scenario import Scenario
from composize.stats.sequential.terms import Estimate, Terms, efficient
from composize.stats.trial import Trial, Weights


def _limit(twins: Trial, deaths: bool, weights: Weights) -> list[float]:
    fit = fit_negative_binomial(twins, deaths, weights)
    return [
        -fit.log_ratio,
        fit.se**2,
        sandwich_se(twins, deaths, weights, fit) ** 2,
        fit.dispersion,
    ]


@chunk
def negative_binomial_batches(design: ScenarioInputs, number: int) -> list[list[float]]:
    return fitted_batches(design, number, _limit)


class NegativeBinomial(RateRatio):
    name, label, colour = "negative_binomial", "Negative binomial", SLATE
    batches = negative_binomial_batches
    references = (
        "Zhu H, Lakkis H. Sample size calculation for comparing two negative binomial rates. Stat"
        " Med 2014;33(3):376–387.",
    )

    def exact(self, scenario: Scenario) -> list[float] | None:
        variance = negative_binomial_variance(scenario, self.design.treated_share)
        return [variance, scenario.frailty_variance] if variance else None

    def exact_looks(self, dates: Sequence[float], benefit: Floats, variance: Floats) -> Terms:
        return efficient(benefit, variance)

    def estimate(self, twins: Trial, weights: Weights) -> Estimate:
        deaths = self.design.counts_deaths
        fit = fit_negative_binomial(twins, deaths, weights)
        return Estimate(-fit.log_ratio, fit.se**2, influences(twins, deaths, weights, fit))

    def fit(self, trial: Trial, weights: Weights = (1.0, 1.0)) -> tuple[float, float]:
        return fit_negative_binomial(trial, self.design.counts_deaths, weights)[:2]

    @property
    def basis(self) -> str:
        return f"Each patient's count of {self.counted_words}"

    def explanation(self, entry: RateRatioEntry, size: FinalSize, peers: Peers) -> str:
        details = entry.details
        text = (
            "The negative binomial model takes each patient to have a constant rate of their own,"
            " unrelated to how long they are followed. Its ratio here is"
            f" {fixed(details.rate_ratio)}."
        )
        error = math.sqrt((details.test_variance or 1) / (details.sigma_squared or 1)) - 1
        if abs(error) >= NOTABLE_ERROR:
            text += (
                f" These patients do not fit that model, and its standard error is"
                f" {percent(abs(error), 0)} too {'large' if error > 0 else 'small'}. The size"
                " allows for that."
            )
        return text + self.on_death(peers)

    @property
    def analysis(self) -> str:
        return (
            f"a Wald test of the rate ratio for {self.counted_words} in a negative binomial model,"
            " with the log of follow-up as offset"
        )

    @property
    def estimand(self) -> str:
        return f"the ratio of the arms' means of each patient's own rate of {self.counted_words}"

    def protocol(self, entry: RateRatioEntry, events_required: int | None) -> str:
        return (
            f"The primary analysis is {self.analysis}."
            f"{self.expectation(entry)}, with a dispersion of {fixed(entry.details.dispersion)}."
        )
