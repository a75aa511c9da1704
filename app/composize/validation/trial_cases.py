"""Cases for rate ratios and for the conduct of a trial."""

import math
from collections.abc import Iterator

from composize.plans.records import Json
from composize.validation.case import (
    FROM_TWINS,
    INDEPENDENT,
    STANDARD_ERRORS,
    TRIALS,
    UNCHECKED,
    Case,
    Expected,
    figures,
    of_method,
    simulated_rate,
    within,
)

_RATIO_TOLERANCE = 0.005
_RATIOS = {"schoenfeld": "hr", "lwyy": "rate_ratio", "negative_binomial": "rate_ratio"}


def _expected_of(method: str, values: Json) -> Iterator[Expected]:
    yield within(f"methods.{method}.n_unrounded", values["n"], 0.04 if method == "jfm" else 0.025)
    for key in sorted(values.keys() - {"n", "n_mc_se"}):
        name = _RATIOS.get(method, "win_ratio") if key == "ratio" else key
        yield Expected(f"methods.{method}.details.{name}", values[key], _RATIO_TOLERANCE)


def _sizes() -> Iterator[Case]:
    trials = figures("trials")
    for name, case in trials.items():
        expected = [e for pair in case["expected"].items() for e in _expected_of(*pair)]
        yield Case(f"trial-{name}", FROM_TWINS, "designs", case["design"] | UNCHECKED, expected)
    rates = trials["rates"]
    printed = {
        "effect_scale": "population",
        "hr_recurrent": rates["expected"]["lwyy"]["ratio"],
        "hr_death": rates["population_hr_death"],
        "methods": ["lwyy"],
    }
    expected = [
        Expected(f"population.derived.{name}", rates["design"][name], _RATIO_TOLERANCE)
        for name in ("hr_recurrent", "hr_death")
    ]
    inputs = rates["design"] | printed | UNCHECKED
    yield Case("trial-population-scale", INDEPENDENT, "designs", inputs, expected)


def at_size(name: str, inputs: Json, power: tuple[float, int], *also: Expected) -> Case:
    """`power` is the reference's, with the trials behind it."""
    (method,) = inputs["methods"]
    rate = simulated_rate("check_at_n.power", power[0], TRIALS, power[1])
    expected = of_method(method, [rate, *also])
    inputs = inputs | {"simulations": TRIALS}
    return Case(f"check-{name}", f"{INDEPENDENT}, by simulation", "designs", inputs, expected)


def _claims(scenario: int, share: float, trials: int) -> Expected:
    return simulated_rate(f"scenarios.{scenario}.methods.lwyy.power", share, TRIALS, trials)


def _stressed(name: str, design: Json, scenarios: Json, *expected: Expected) -> Case:
    design = design | {"methods": ["lwyy"], "simulations": TRIALS}
    inputs = {"design": design, "n": design["n"], "scenarios": scenarios}
    return Case(f"stress-{name}", f"{INDEPENDENT}, by simulation", "stress-tests", inputs, expected)


def _durations(scenario: int, *quantiles: float) -> Iterator[Expected]:
    """The error is that of a normal sample's 10% point, plus the reference's rounding."""
    sd = (quantiles[2] - quantiles[0]) / 2.563
    error = 1.71 * sd * math.sqrt(1 / TRIALS + 1 / 4000)
    for name, value in zip(("p10", "median", "p90"), quantiles, strict=True):
        path = f"scenarios.{scenario}.methods.lwyy.duration.{name}"
        yield Expected(path, value, STANDARD_ERRORS * error + 0.05)


def _checks() -> Iterator[Case]:
    rates = figures("trials")["rates"]["design"]
    lwyy, count = {"methods": ["lwyy"], "n": 264}, {"methods": ["negative_binomial"], "n": 232}
    yield at_size("rates-lwyy", rates | lwyy, (0.807, 10_000))
    yield at_size("rates-negative-binomial", rates | count, (0.806, 3000))


def _stress_tests() -> Iterator[Case]:
    rates, outcome = (figures("trials")[name]["design"] for name in ("rates", "outcome-trial"))
    outcome, driven = outcome | {"n": 3142}, {"ending": "events", "target_events": 965}
    slower = {"Slower": {n: outcome[n] * 4 / 3 for n in ("median_recurrent", "median_death")}}
    yield _stressed(
        "slower-by-count",
        outcome | driven,
        {"As planned": {}} | slower,
        *(_claims(0, 0.903, 4000), *_durations(0, 40.5, 42.0, 43.7)),
        *(_claims(1, 0.905, 4000), *_durations(1, 49.1, 51.2, 53.5)),
    )
    yield _stressed("slower-by-date", outcome, slower, _claims(0, 0.858, 4000))
    harm = {"hr_recurrent": 1, "hr_death": 1.3, "frailty_variance": 1.5, "median_death": 20}
    one_sided = rates | {"n": 2000, "sides": 1, "significance_level": 0.025}
    false = Expected("scenarios.0.methods.lwyy.false_claim", 1, 0)
    yield _stressed("harm-only", one_sided, {"Harm only": harm}, _claims(0, 0.316, 3000), false)
    ratio = Expected("methods.lwyy.details.rate_ratio", 0.916, _RATIO_TOLERANCE)
    inputs = rates | harm | {"methods": ["lwyy"]} | UNCHECKED
    yield Case("trial-harm-only", INDEPENDENT, "designs", inputs, [ratio])


def trial_cases() -> Iterator[Case]:
    yield from _sizes()
    yield from _checks()
    yield from _stress_tests()
