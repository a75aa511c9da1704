"""The inputs of a simulation study of the estimators: a design, and settings for its trials.

The settings, such as a second covariate, follow Orué et al., section 3.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Literal

from composize.assumptions.scenario.inputs import ScenarioInputs
from composize.assumptions.trial import DEFAULT_SIMULATIONS, RATIO, TIME
from composize.assumptions.unused import Unused
from composize.kinds.design.presets import presets
from composize.methods.catalogue.joint_frailty.numerics import JointFrailty
from composize.methods.registry import SCENARIO_METHODS, Design
from composize.plans.inputs import Problem, described
from composize.plans.limits import MAX_N, MAX_SIMULATIONS


class Study(Design):
    """The inputs of a simulation study, which runs every estimator on many trials of one design.

    Giving a covariate's hazard ratio or either of its medians adds a second binary covariate, which
    is 1 with chance ½.
    """

    HOME: ClassVar = "a simulation study"

    # fmt: off
    n: int | None = described(
        None, "Trial size", "The total in each simulated trial.", "study", "patients",
        ge=4, le=MAX_N)
    simulations: int = described(
        DEFAULT_SIMULATIONS, "Simulated trials", "More trials give smaller Monte Carlo errors.",
        "study", ge=2, le=MAX_SIMULATIONS)
    covariate_hr_recurrent: float | None = described(
        None, "Covariate hazard ratio", "The effect of a second binary covariate on recurrences.",
        "study", **RATIO)
    stratum_median_recurrent: float | None = described(
        None, "Its median to recurrence",
        "The median time to a recurrence where the covariate is 1. Blank: as where it is 0.",
        "study", "time", **TIME)
    stratum_median_death: float | None = described(
        None, "Its median to death",
        "The median time to death where the covariate is 1. Blank: as where it is 0.",
        "study", "time", **TIME)
    baseline_family: Literal["weibull", "log_logistic"] = described(
        "weibull", "True baselines", "The hazards to simulate. The fit is always Weibull.",
        "study", labels={"log_logistic": "Log-logistic"})
    fix_association: bool = described(
        False, "Hold α at its true value", "If α is not held, each joint frailty fit estimates it.",
        "study")
    # fmt: on

    @classmethod
    def needed(cls, given: Mapping[str, Any]) -> Iterable[str]:
        yield from ("n", *ScenarioInputs.needed(given), *cls.needed_for_scenario(given))
        for method in cls.methods_named(given):
            yield from method.required_options

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if self.interim_looks:
            message = "A study has one analysis of each trial. A design's check can take looks."
            yield Problem(self.looks_field, message)
        elif problem := JointFrailty(self).test_problem:
            yield Problem(problem.field, f"Here {problem.message}.")
        if self.ending != "date":
            message = (
                "A study's true values are those on one date. A design's check can wait for events."
            )
            yield Problem("ending", message)
        if self.adjustment != "none":
            message = (
                "A study adjusts only for its own binary covariate. A design's check can use a risk"
                " score, or strata of it."
            )
            yield Problem("adjustment", message)
        for method in self.offered:
            if problem := method.calendar_problem():
                yield problem
        if self.confirm:
            yield Problem("confirm", "A study has no check to confirm. Ask for more simulations.")
        if self.stratum_median_death and not self.has_deaths:
            yield Problem("stratum_median_death", "Nobody dies in this study.")

    def unused_inputs(self) -> Iterator[Unused]:
        """Yield a design's inputs that a simulation study ignores, since it computes no size."""
        yield from ScenarioInputs.unused_inputs(self)
        of_methods = [name for method in SCENARIO_METHODS.values() for name in method.own_inputs]
        for_sizes = ["power", "inflation", "loss_allowance", "jfm_variant", *of_methods]
        yield Unused(for_sizes, "A study has a given size, and simulates the scenario.")

    @property
    def has_covariate(self) -> bool:
        """Whether the simulated patients have a second binary covariate, besides treatment."""
        return any(
            (self.covariate_hr_recurrent, self.stratum_median_recurrent, self.stratum_median_death)
        )


def _scenario(variance: float, recurrence_rate: float, death_rate: float) -> dict[str, Any]:
    """Return the inputs of a simulation study in Orué et al., from its θ and yearly event rates."""
    return {
        "time_unit": "years",
        "hr_recurrent": 0.7,
        "hr_death": 0.8,
        "covariate_hr_recurrent": 0.9,
        "median_recurrent": round(math.log(2) / recurrence_rate, 6),
        "median_death": round(math.log(2) / death_rate, 6),
        "frailty_variance": variance,
        "fix_association": True,
        "follow_up": 3,
        "follow_up_type": "fixed",
        "n": 400,
        "simulations": 500,
    }


_LOG_LOGISTIC = {
    "baseline_family": "log_logistic",
    "timescale": "gap",
    "median_recurrent": 2,
    "shape_recurrent": 1.4,
    "median_death": 3,
    "shape_death": 1.2,
}
STUDY_PRESETS = presets(
    ("orue-1", "Orué 1: base case", _scenario(0.5, 1.5, 0.5)),
    ("orue-2", "Orué 2: low heterogeneity", _scenario(0.01, 1.5, 0.5)),
    ("orue-3", "Orué 3: high heterogeneity", _scenario(1, 1.5, 0.5)),
    ("orue-4", "Orué 4: many deaths", _scenario(0.5, 0.2, 2)),
    ("orue-5", "Orué 5: many recurrences", _scenario(0.5, 2, 1 / 7)),
    ("orue-6", "Orué 6: log-logistic", _scenario(0.5, 1, 1) | _LOG_LOGISTIC),
)
