"""Validation cases for the estimands at a horizon: a design, and the two real trials."""

import math
from collections.abc import Iterator

from composize.plans.records import Json
from composize.validation.case import INDEPENDENT, UNCHECKED, Case, Expected, figures, within
from composize.validation.data_cases import data_case

_ESTIMATE_TOLERANCE = 1e-4
_SE_TOLERANCE = 0.01  # as a share of the standard error
_SOURCE = "mets 1.3.9, and survival 3.8-12 for the restricted mean"


def _design() -> Case:
    reference = figures("horizon")["design"]
    expected = []
    for method, values in reference["expected"].items():
        expected.append(within(f"methods.{method}.n_unrounded", values["n"], 0.04))
        expected.append(Expected(f"methods.{method}.details.ratio", values["ratio"], 0.005))
    source = f"{INDEPENDENT}, with at least 2.4 million twins; 24,000 trials for the win ratio"
    return Case("trial-horizon", source, "designs", reference["design"] | UNCHECKED, expected)


def _expected_means(name: str, values: Json) -> Iterator[Expected]:
    """Yield what is expected of one ratio of two arms' means, and of those means."""
    path = f"at_horizon.{name}"
    for part, printed in values.items():
        if part == "log_ratio":
            yield Expected(f"{path}.log_ratio", printed["estimate"], _ESTIMATE_TOLERANCE)
            yield within(f"{path}.se", printed["se"], _SE_TOLERANCE)
        elif part == "log_rate":  # of each arm, whose own error is then that share of its rate
            for arm, log_rate in printed.items():
                rate = math.exp(log_rate["estimate"])
                yield within(f"{path}.{arm}.estimate", rate, _ESTIMATE_TOLERANCE)
                yield within(f"{path}.{arm}.se", rate * log_rate["se"], _SE_TOLERANCE)
        else:
            yield Expected(f"{path}.{part}.estimate", printed["estimate"], _ESTIMATE_TOLERANCE)
            yield within(f"{path}.{part}.se", printed["se"], _SE_TOLERANCE)


def _real_trial(trial: str) -> Iterator[Case]:
    references = figures("horizon")[trial]
    wins = references.pop("horizon_wr", None)
    expected: list[Expected] = []
    for name, reference in references.items():
        expected += _expected_means(name, reference["values"])
    inputs = {"models": "win_ratio"} | references["mean_count"]["inputs"]
    yield data_case(trial, "horizon-means", _SOURCE, inputs, expected)
    if wins:
        # WINS's log ratio and its error are not expected. `docs/other-tools.md` says why.
        chances = [
            Expected(f"at_horizon.horizon_wr.{name}", wins["values"][name], _ESTIMATE_TOLERANCE)
            for name in ("win", "loss")
        ]
        yield data_case(trial, "horizon-wins", f"{wins['source']}, ipcw_tau", inputs, chances)


def horizon_cases() -> Iterator[Case]:
    yield _design()
    yield from _real_trial("hfaction")
    yield from _real_trial("readmission")
