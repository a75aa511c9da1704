"""Validation cases on two real trials, which come with the R packages WR and frailtypack."""

from collections.abc import Iterator

from composize.plans.records import Json
from composize.validation.case import Case, Expected, figures, within

_COLUMNS: dict[str, Json] = {
    "hfaction": {
        "id": "patid",
        "time": "time",
        "status": "status",
        "arm": "trt_ab",
        "treated": "1",
    },
    "readmission": {
        "id": "id",
        "time": "t.stop",
        "event": "event",
        "death": "death",
        "arm": "chemo",
        "treated": "Treated",
        "time_unit": "days",
    },
}
_COVARIATES = {"hfaction": ["age60"], "readmission": ["sex", "dukes"]}
# The estimates of an unpenalised spline fit to each trial, in the order of these names.
_SPLINE_FIGURES = ("hr_recurrent", "hr_death", "frailty_variance", "frailty_association")
_UNPENALISED = {"hfaction": (0.762, 0.577, 1.05, 1.36), "readmission": (0.840, 1.735, 2.04, 1.20)}


def data_case(trial: str, name: str, source: str, inputs: Json, expected: list[Expected]) -> Case:
    """Return a validation case that analyses one of the real trials, whose columns it names."""
    inputs = _COLUMNS[trial] | inputs
    return Case(f"{trial}-{name}", source, "analyses", inputs, expected, f"{trial}.csv")


def _win_ratios(trial: str, reference: Json) -> Iterator[Case]:
    source = "WR 1.0, WRrec; a loop over all pairs for SWR"
    for strata, rules in reference["win_ratio_by_strata"].items():
        inputs = {"models": "win_ratio"}
        expected = [
            Expected(f"win_ratio.{rule}.{key}", value, 1e-6)
            for rule, values in rules.items()
            for key, value in values.items()
        ]
        if strata == "unstratified":
            for key, pairs in reference["lwr_pairs"].items():
                expected.append(Expected(f"win_ratio.lwr.{key}", pairs, 0))
        else:
            inputs["strata"] = strata
        yield data_case(trial, f"win-ratio-{strata}", source, inputs, expected)


def _adjusted_win_ratio(trial: str) -> Case:
    reference = figures("adjusted")[trial]
    log_win_ratio = reference["values"]["log_win_ratio"]
    log_win_odds = reference["values"]["log_win_odds"]
    expected = [
        within("win_ratio.lwr.adjusted.log_win_ratio", log_win_ratio["estimate"], 0.002),
        within("win_ratio.lwr.adjusted.se", log_win_ratio["se"], 0.015),
        within("win_ratio.lwr.adjusted.log_win_odds", log_win_odds["estimate"], 0.002),
        within("win_ratio.lwr.adjusted.log_win_odds_se", log_win_odds["se"], 0.015),
    ]
    inputs = {"models": "win_ratio", "covariates": _COVARIATES[trial]}
    return data_case(trial, "win-ratio-adjusted", reference["source"], inputs, expected)


def _weibull_figure(key: str, value: float) -> Expected:
    if key == "log_likelihood":
        return Expected(f"jfm.{key}", value, 0.01)
    return within(f"jfm.{key}", value, 0.005 if key.startswith("hr") else 0.02)


def _joint_frailty_fits(trial: str, reference: Json) -> Iterator[Case]:
    source = "An independent fit with accurate integration"
    for timescale, values in reference["jfm_weibull"].items():
        expected = [_weibull_figure(key, value) for key, value in values.items()]
        inputs = {"models": "jfm", "timescale": timescale}
        yield data_case(trial, f"weibull-{timescale}", source, inputs, expected)
    for smoothing, tolerance in (("none", 0.005), ("auto", 0.05)):
        expected = [
            within(f"jfm.{key}", value, tolerance)
            for key, value in zip(_SPLINE_FIGURES, _UNPENALISED[trial], strict=True)
        ]
        inputs = {"models": "jfm", "baseline": "splines", "smoothing": smoothing}
        name = f"splines-smoothing-{smoothing}"
        yield data_case(trial, name, f"{source}, unpenalised", inputs, expected)


def _conventional(trial: str) -> Case:
    expected = [
        Expected(f"conventional.{model}.{key}", value, 1e-5)
        for model, values in figures("conventional")[trial].items()
        for key, value in values.items()
    ]
    source = "survival 3.5-3 with Breslow's ties, and MASS 7.3-58.2"
    return data_case(trial, "conventional", source, {"models": "conventional"}, expected)


def _orue_table_6a() -> Iterator[Case]:
    for name, covariates, ratios in (
        ("unadjusted", [], (0.78, 0.60)),
        ("adjusted", ["age60"], (0.75, 0.72, 0.59, 1.47)),
    ):
        expected = [
            within(f"jfm.coefficients.{k}.hr", ratio, 0.05) for k, ratio in enumerate(ratios)
        ]
        inputs = {"models": "jfm", "baseline": "splines", "covariates": covariates}
        yield data_case("hfaction", f"table-6a-{name}", "Orué et al., Table 6A", inputs, expected)


def _gumbel_rates(reference: Json) -> Case:
    source = "The control-arm rates behind Orué et al., Table 7"
    expected = [
        within(f"gumbel.{key}", value, 1e-8)
        for key, value in reference["gumbel_control_arm_per_year"].items()
    ]
    return data_case("hfaction", "gumbel", source, {"models": "gumbel"}, expected)


def data_cases() -> Iterator[Case]:
    references = figures("analyses")
    for trial in _COLUMNS:
        yield from _win_ratios(trial, references[trial])
        yield _adjusted_win_ratio(trial)
        yield from _joint_frailty_fits(trial, references[trial])
        yield _conventional(trial)
    yield from _orue_table_6a()
    yield _gumbel_rates(references["hfaction"])
