"""What the likelihood asks of a hazard model, whatever its baseline."""

from typing import NamedTuple, Protocol

from composize.kernels.arrays import Floats


class HazardTerms(NamedTuple):
    """One process at given parameters. Arrays are [parameter, patient] or [patient]."""

    event_value: float  # the weighted sum of ln hazard over events, at frailty 1
    event_scores: Floats  # the gradient of each patient's part of it
    cumulative: Floats  # H
    relative_gradient: Floats  # ∂H / H, and 0 where H is 0
    rows: Floats  # whatever `curvature` needs again, flat so that every process has one type


class Process(Protocol):
    """Parameters are the covariates' coefficients, then those of the baseline."""

    counts: Floats  # each patient's events
    weights: Floats  # how many patients each stands for
    start: Floats
    lower: Floats
    upper: Floats

    def terms(self, parameters: Floats) -> HazardTerms: ...

    def curvature(self, parameters: Floats, terms: HazardTerms, weights: Floats) -> Floats:
        """The Hessian of `event_value`, plus the sum over patients of weight·∂²H / H."""

    def baseline_cumulative(self, parameters: Floats, time: Floats) -> Floats: ...
