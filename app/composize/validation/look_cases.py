"""Cases for interim analyses."""

from collections.abc import Iterator, Mapping

from composize.plans.records import Json
from composize.validation.case import (
    FROM_TWINS,
    TRIALS,
    UNCHECKED,
    Case,
    Expected,
    figures,
    of_method,
    printed_case,
    simulated_rate,
    within,
)
from composize.validation.trial_cases import at_size

# A trial that is the textbook's: one effect, independent increments, and an outcome so quick that
# information goes with patients. It is so large that rounding plays no part.
_TEXTBOOK_TRIAL = {
    "methods": ["schoenfeld"],
    "time_unit": "days",
    "composite_hr": 0.99,
    "composite_risk_per_year": 0.999,
    "accrual": 36_500,
    "follow_up": 0.1,
    "follow_up_type": "fixed",
}
_SINGLE = {
    "inflation_factor": "interim.inflation_factor",
    "expected_information_h0": "expected_n.null / interim.fixed_n",
    "expected_information_h1": "expected_n.effect / interim.fixed_n",
    "level_with_textbook_z": "interim.textbook_level",
}
_OF_LOOKS = {"ratios": "ratio", "look_times": "time"}
_PAIRS = ("0.1", "0.2", "1.2")
# The first four are the reference's own. A correlation is held as closely as a fraction of
# information is, and a level to a fiftieth of itself.
_TOLERANCES = {
    "ratios": 0.005,
    "information": 0.01,
    "efficacy_z": 0.02,
    "cumulative_power": 0.015,
    "textbook_z": 0.02,
    "null_correlation": 0.01,
    "level_with_textbook_z": 0.0005,
}


def _by_path(values: Mapping[str, float | list[float]]) -> Iterator[tuple[str, str, float]]:
    """Each figure's name in the reference, its path in a method's entry, and its value."""
    for name, value in values.items():
        if not isinstance(value, list):
            yield name, _SINGLE.get(name, name), value
        elif name == "null_correlation":
            for pair, each in zip(_PAIRS, value, strict=True):
                yield name, f"interim.null_correlation.{pair}", each
        else:
            for k, each in enumerate(value):
                yield name, f"looks.{k}.{_OF_LOOKS.get(name, name)}", each


def _boundaries() -> Iterator[Case]:
    for name, case in figures("boundaries").items():
        expected = [Expected(at, v, case["tolerance"]) for _, at, v in _by_path(case["expected"])]
        inputs = _TEXTBOOK_TRIAL | case["boundaries"] | UNCHECKED
        yield Case(name, case["source"], "designs", inputs, of_method("schoenfeld", expected))


def _peers() -> Iterator[Case]:
    for name, case in figures("sequential_peers").items():
        yield printed_case(name, case, {at: v for _, at, v in _by_path(case["expected"])})


def _expected_of(method: str, values: Json, share: float) -> list[Expected]:
    held = (Expected(at, v, _TOLERANCES[k]) for k, at, v in _by_path(values) if k in _TOLERANCES)
    return of_method(method, [within("n_unrounded", values["n"], share), *held])


def _trials() -> Iterator[Case]:
    trials = figures("sequential_trials")
    for name, case in trials.items():
        share = 0.04 if name.startswith("outcome") else 0.025
        expected = [e for m, own in case["expected"].items() for e in _expected_of(m, own, share)]
        yield Case(f"trial-{name}", FROM_TWINS, "designs", case["design"] | UNCHECKED, expected)
    inputs = trials["two-looks"]["design"] | {"methods": ["lwr"], "n": 542}
    level = simulated_rate("check_at_n.type1_error", 0.025, TRIALS, 100_000)
    yield at_size("two-looks-lwr", inputs, (0.801, 10_000), level)


def look_cases() -> Iterator[Case]:
    yield from _boundaries()
    yield from _peers()
    yield from _trials()
