"""Cases that need two real trials, which come with the R packages WR and frailtypack."""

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
    }
    | {"treated": "Treated", "time_unit": "days"},
}
_SPLINE_FIGURES = ("hr_recurrent", "hr_death", "frailty_variance", "frailty_association")
_UNPENALISED = {"hfaction": (0.762, 0.577, 1.05, 1.36), "readmission": (0.840, 1.735, 2.04, 1.20)}


def _case(trial: str, name: str, source: str, inputs: Json, expected: list[Expected]) -> Case:
    return Case(
        f"{trial}-{name}", source, "analyses", _COLUMNS[trial] | inputs, expected, f"{trial}.csv"
    )


def _win_ratios(trial: str, known: Json) -> Iterator[Case]:
    for strata, rules in known["win_ratio_by_strata"].items():
        plain = strata == "unstratified"
        expected = [
            Expected(f"win_ratio.{rule}.{key}", value, 1e-6)
            for rule, values in rules.items()
            for key, value in values.items()
        ]
        expected += [
            Expected(f"win_ratio.lwr.{key}", value, 0)
            for key, value in known["lwr_pairs"].items()
            if plain
        ]
        inputs = {"models": "win_ratio"} | ({} if plain else {"strata": strata})
        yield _case(
            trial,
            f"win-ratio-{strata}",
            "WR 1.0, WRrec; a loop over all pairs for SWR",
            inputs,
            expected,
        )


def _fits(trial: str, known: Json) -> Iterator[Case]:
    source = "An independent fit with accurate integration"
    for timescale, values in known["jfm_weibull"].items():
        expected = [
            Expected(f"jfm.{key}", value, 0.01)
            if key == "log_likelihood"
            else within(f"jfm.{key}", value, 0.005 if key.startswith("hr") else 0.02)
            for key, value in values.items()
        ]
        yield _case(
            trial,
            f"weibull-{timescale}",
            source,
            {"models": "jfm", "timescale": timescale},
            expected,
        )
    for smoothing, share in (("none", 0.005), ("auto", 0.05)):
        expected = [
            within(f"jfm.{key}", value, share)
            for key, value in zip(_SPLINE_FIGURES, _UNPENALISED[trial], strict=True)
        ]
        inputs = {"models": "jfm", "baseline": "splines", "smoothing": smoothing}
        yield _case(
            trial, f"splines-smoothing-{smoothing}", f"{source}, unpenalised", inputs, expected
        )


def _conventional(trial: str) -> Case:
    expected = [
        Expected(f"conventional.{model}.{key}", value, 1e-5)
        for model, values in figures("conventional")[trial].items()
        for key, value in values.items()
    ]
    source = "survival 3.5-3 with Breslow's ties, and MASS 7.3-58.2"
    return _case(trial, "conventional", source, {"models": "conventional"}, expected)


def data_cases() -> Iterator[Case]:
    known = figures("analyses")
    for trial in _COLUMNS:
        yield from _win_ratios(trial, known[trial])
        yield from _fits(trial, known[trial])
        yield _conventional(trial)
    for name, covariates, ratios in (
        ("unadjusted", [], (0.78, 0.60)),
        ("adjusted", ["age60"], (0.75, 0.72, 0.59, 1.47)),
    ):
        expected = [
            within(f"jfm.coefficients.{k}.hr", ratio, 0.05) for k, ratio in enumerate(ratios)
        ]
        inputs = {"models": "jfm", "baseline": "splines", "covariates": covariates}
        yield _case("hfaction", f"table-6a-{name}", "Orué et al., Table 6A", inputs, expected)
    expected = [
        within(f"gumbel.{key}", value, 1e-8)
        for key, value in known["hfaction"]["gumbel_control_arm_per_year"].items()
    ]
    yield _case(
        "hfaction",
        "gumbel",
        "The control-arm rates behind Orué et al., Table 7",
        {"models": "gumbel"},
        expected,
    )
