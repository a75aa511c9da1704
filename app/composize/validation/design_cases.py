"""Cases for the four sizes, their checks, and Orué's simulation study."""

import math
from collections.abc import Iterator

from composize.kinds.study.inputs import STUDY_PRESETS
from composize.plans.records import Json
from composize.validation.case import (
    INDEPENDENT,
    STANDARD_ERRORS,
    TRIALS,
    UNCHECKED,
    Case,
    Expected,
    figures,
    printed_case,
    simulated_rate,
    within,
)

_TOLERANCES = {"lwr": 0.025, "standard_wr": 0.025, "jfm": 0.02, "schoenfeld": 0.005}
# Ratios and probabilities are known far better than the sizes that follow from them.
_DETAIL_TOLERANCES = {"lwr": 0.005, "standard_wr": 0.005, "jfm": 0.015, "schoenfeld": 0.0005}
_TOLD = {"cap_observed": True}
_TOLD_MEANS = ", for a fit that is told who has reached their random cap"
# Scenario: true LWR, its power in 10,000 trials, the share who die, and recurrences each.
_STUDIES = {
    "orue-1": (1.2253, 0.408, 0.642, 1.72),
    "orue-2": (1.2901, 0.593, 0.737, 1.97),
    "orue-3": (1.1912, 0.305, 0.572, 1.53),
    "orue-4": (1.1962, 0.337, 0.926, 0.08),
    "orue-5": (1.3465, 0.725, 0.296, 3.71),
    "orue-6": (1.2514, 0.414, 0.417, 0.52),
}


def _reference_design(name: str) -> Json:
    """Published joint frailty figures are for a fit that is told who has reached their cap."""
    design: Json = figures("designs")[name]["design"]
    return design | _TOLD if design.get("cap_type") == "poisson" else design


def _caveat(inputs: Json) -> str:
    fitted = "jfm" in inputs.get("methods", ["jfm"])
    return _TOLD_MEANS if fitted and inputs.get("cap_observed") else ""


def size_cases() -> Iterator[Case]:
    for name, case in figures("designs").items():
        inputs = _reference_design(name) | UNCHECKED
        expected = [
            within(
                f"methods.{method}.{'n_unrounded' if key == 'n' else f'details.{key}'}",
                value,
                _TOLERANCES[method] if key.startswith("n") else _DETAIL_TOLERANCES[method],
            )
            for method, values in case["expected"].items()
            for key, value in values.items()
            if key != "n_mc_se"
        ]
        yield Case(
            name,
            f"{INDEPENDENT}, with 2 million patients{_caveat(inputs)}",
            "designs",
            inputs,
            expected,
        )
    for name, case in (figures("published") | figures("peers")).items():
        yield printed_case(name, case, case["expected"])
    for name, size in (("orue-constant", 1062), ("orue-increasing", 792), ("orue-strong", 287)):
        inputs = (
            _reference_design(name) | UNCHECKED | {"methods": ["jfm"], "jfm_variant": "frailtypack"}
        )
        expected = [within("methods.jfm.n_unrounded", size, 0.02)]
        yield Case(
            f"frailtypack-variant-{name}",
            f"frailtypack 3.8.0, JFM.ssize{_caveat(inputs)}",
            "designs",
            inputs,
            expected,
        )


def check_cases() -> Iterator[Case]:
    designs = {name: _reference_design(name) for name in figures("designs")}
    designs["mao-strong"] = figures("published")["mao-orue-80"]["design"] | {
        "hr_recurrent": 0.6,
        "hr_death": 0.6,
    }
    # The last item is the number of trials behind the reference, where it is not the target itself.
    for name, method, n, power, trials in (
        ("heart-failure", "schoenfeld", 590, 0.80, ()),
        ("heart-failure", "lwr", 594, 0.80, ()),
        ("orue-constant", "jfm", 1062, 0.65, (2000,)),
        ("orue-constant", "jfm", 1500, 0.80, ()),
        ("mao-strong", "standard_wr", 192, 0.74, (4000,)),
    ):
        inputs = designs[name] | {"methods": [method], "n": n, "simulations": TRIALS}
        expected = [
            simulated_rate(f"methods.{method}.check_at_n.power", power, TRIALS, *trials),
            simulated_rate(f"methods.{method}.check_at_n.type1_error", 0.05, TRIALS),
        ]
        yield Case(
            f"check-{name}-{method}-{n}",
            f"{INDEPENDENT}, by simulation{_caveat(inputs)}",
            "designs",
            inputs,
            expected,
        )
    yield Case(
        "check-orue-strong-cap-not-observed",
        f"{INDEPENDENT}, by simulation, for a fit that is not told who has reached their cap",
        "designs",
        designs["orue-strong"] | {"methods": ["jfm"], "cap_observed": False},
        # The reference's standard error of 2.5 points is that of 400 trials.
        [simulated_rate("methods.jfm.check.power", 0.44, TRIALS, 400)],
    )
    grid = designs["orue-strong"] | {
        "methods": ["lwr"],
        "n_min": 1000,
        "n_max": 1400,
        "n_step": 100,
    }
    yield Case(
        "check-orue-strong-grid",
        INDEPENDENT,
        "designs",
        grid,
        [within("methods.lwr.details.n_simulated", 1178, 0.05)],
    )


def study_cases() -> Iterator[Case]:
    for name, (ratio, power, deaths, recurrences) in _STUDIES.items():
        patients = 400 * TRIALS
        # The paper's true value comes from 5 million patients, with an error of about 0.0014.
        expected = [
            Expected("estimators.lwr.true", ratio, STANDARD_ERRORS * 0.0016),
            simulated_rate("estimators.lwr.power", power, TRIALS, 10_000),
            simulated_rate("data.deaths.mean", deaths, patients, 400 * 10_000, rounding=0.0005),
            # m + 2m² bounds the counts' variance: m² for frailty, and as much again for death.
            Expected(
                "data.recurrences_per_patient.mean",
                recurrences,
                0.005 + STANDARD_ERRORS * math.sqrt((recurrences + 2 * recurrences**2) / patients),
            ),
        ]
        if name in ("orue-1", "orue-3", "orue-5"):
            expected += [
                Expected(f"estimators.{effect}.coverage", 0.95, 0.02)
                for effect in ("log_hr_recurrent", "log_hr_death", "lwr")
            ]
        inputs = STUDY_PRESETS[name].inputs | {"simulations": TRIALS}
        yield Case(
            f"study-{name}",
            f"Orué et al., Table 4; {INDEPENDENT.lower()} for the rest",
            "studies",
            inputs,
            expected,
        )
