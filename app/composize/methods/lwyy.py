"""The rate ratio of Lin, Wei, Yang and Ying."""

from collections.abc import Sequence

import numpy as np

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.colours import INDIGO
from composize.formats import fixed
from composize.kernels.arrays import Floats
from composize.methods.nulls import Harmed
from composize.methods.rate_ratio import RateRatio, RateRatioEntry, fitted_batches
from composize.methods.results import FinalSize
from composize.methods.scenario_method import Peers
from composize.plans.chunks import chunk
from composize.stats.rates.exact import lwyy_correlation, lwyy_variance
from composize.stats.rates.lwyy import fit_lwyy
from composize.stats.scenario import Scenario
from composize.stats.sequential.terms import Estimate, Terms, efficient
from composize.stats.trial import Trial, Weights


def _limit(twins: Trial, deaths: bool, weights: Weights) -> list[float]:
    fit = fit_lwyy(twins, deaths, weights)
    return [-fit.log_ratio, fit.se**2, fit.se**2]


@chunk
def lwyy_batches(design: ScenarioInputs, number: int) -> list[list[float]]:
    return fitted_batches(design, number, _limit)


class Lwyy(RateRatio):
    name, label, colour, batches = "lwyy", "LWYY", INDIGO, lwyy_batches
    references = (
        "Lin DY, Wei LJ, Yang I, Ying Z. Semiparametric regression for the mean and rate functions"
        " of recurrent events. J R Stat Soc B 2000;62(4):711–730.",
    )

    @property
    def ways_to_harm(self) -> tuple[Harmed, ...]:
        """Harm to death alone cannot raise this ratio, if it removes the frailest first."""
        ways, scenario = super().ways_to_harm, self.scenario
        if (
            scenario.is_poisson
            and scenario.frailty_association >= 0
            and not self.design.counts_deaths
        ):
            return tuple(harmed for harmed in ways if harmed != "death")
        return ways

    def exact(self, scenario: Scenario) -> list[float] | None:
        variance = lwyy_variance(scenario, self.design.treated_share)
        return [variance] if variance else None

    def exact_looks(self, dates: Sequence[float], benefit: Floats, variance: Floats) -> Terms:
        if len(dates) == 1:
            return efficient(benefit, variance)
        correlation = lwyy_correlation(self.dated(), self.design.treated_share, dates)
        return Terms(benefit, variance, correlation * np.sqrt(np.outer(variance, variance)))

    def estimate(self, twins: Trial, weights: Weights) -> Estimate:
        fit = fit_lwyy(twins, self.design.counts_deaths, weights)
        return Estimate(-fit.log_ratio, fit.se**2, fit.influence)

    def fit(self, trial: Trial, weights: Weights = (1.0, 1.0)) -> tuple[float, float]:
        return fit_lwyy(trial, self.design.counts_deaths, weights)[:2]

    @property
    def meaning(self) -> str:
        return "The model of Lin, Wei, Yang and Ying"

    @property
    def basis(self) -> str:
        return f"The rate of {self.counted_words}, with a robust variance"

    def explanation(self, entry: RateRatioEntry, size: FinalSize, peers: Peers) -> str:
        return (
            "LWYY (Lin, Wei, Yang and Ying) compares the arms' rates of events among those still"
            " at risk, and needs no model of how patients differ. Its ratio here is"
            f" {fixed(entry.details.rate_ratio)}.{self.on_death(peers)}"
        )

    @property
    def analysis(self) -> str:
        return (
            f"a Wald test of the rate ratio for {self.counted_words} in the proportional rates"
            " model of Lin, Wei, Yang and Ying, with a robust variance"
        )

    @property
    def estimand(self) -> str:
        return f"the ratio of the arms' rates of {self.counted_words}, among those still at risk"

    def protocol(self, entry: RateRatioEntry, events_required: int | None) -> str:
        return f"The primary analysis is {self.analysis}.{self.expectation(entry)}."
