"""The sample size paragraph of a protocol."""

from composize.reports.document import Prose
from composize.reports.formats import (
    as_typed,
    count,
    exact_percent,
    fixed,
    interval,
    percent,
    rounded,
)
from composize.reports.pages.standing import (
    cap_is_hidden,
    falls_short,
    harm_words,
    standing,
    test_summary,
)
from composize.studies.chunks import Json

_TIE_BREAKS = {
    "lwr": ", then the time of the last one",
    "fwr": ", then the time of the first one",
    "nwr": "",
}


def _analysis(method: str, design: Json, entry: Json) -> str:
    details = entry["details"]
    if method == "schoenfeld":
        source = "simulation" if entry["corrected"] else "Schoenfeld's formula"
        return (
            "The primary analysis is a log-rank test of the time to the first recurrence or death."
            f" For a hazard ratio of {fixed(details['hr'], 3)}, {source} calls for"
            f" {count(standing(entry)['events_required'])} events."
        )
    if method == "jfm":
        tested = {
            "joint": "both hazard ratios (2 degrees of freedom)",
            "recurrent": "the recurrence hazard ratio",
            "death": "the death hazard ratio",
        }
        text = (
            f"The primary analysis is a Wald test of {tested[details['test']]} in a gamma joint"
            " frailty model with Weibull baselines."
        )
        if details["level"] != design["significance_level"]:
            text += (
                " That test has no one-sided form, and is run two-sided at"
                f" {exact_percent(details['level'])}."
            )
        if details["variant"] == "frailtypack":
            text += (
                " The large-sample calculation is that of frailtypack 3.8.0."
                if entry["corrected"]
                else " The size reproduces frailtypack 3.8.0."
            )
        return text
    order = (
        "the time to the first recurrence"
        if method == "standard_wr"
        else f"the number of recurrences{_TIE_BREAKS[design['win_rule']]}"
    )
    return (
        "The primary analysis is the win ratio, comparing each treated patient with each control"
        f" over their shared follow-up, on death and then on {order}. The expected win ratio is"
        f" {fixed(details['win_ratio'])}{', to first order' if entry['own_inputs'] else ''}."
    )


def _cap_knowledge(entry: Json) -> str:
    if not cap_is_hidden(entry):
        return " The analysis is assumed to know who has reached their cap."
    unchecked = " The size assumes that it does, and was not checked: it may be far too small."
    return " The analysis does not know who has reached their cap." + (
        "" if entry["check"] else unchecked
    )


def _cap(design: Json) -> str:
    cap = as_typed(design["cap"])
    limits = {
        "fixed": cap,
        "poisson": f"a Poisson number with mean {cap}",
        "uniform": f"a number drawn evenly from {cap} to {design['cap_max']}",
    }
    return (
        f" Each patient's recurrences are capped at {limits[design['cap_type']]}."
        if design["cap_type"] in limits
        else ""
    )


def _patients(method: str, result: Json) -> str:
    design, unit = result["design"], result["design"]["time_unit"]
    typed = {name: as_typed(value) for name, value in design.items()}
    ratios = (
        f"hazard ratios of {typed['hr_recurrent']} for recurrences and {typed['hr_death']} for"
        " death"
    )
    if result["methods"][method]["own_inputs"]:
        if method == "schoenfeld":
            return (
                "We assume exponential times, with a one-year risk of"
                f" {exact_percent(design['composite_risk_per_year'])} in the control arm."
            )
        return (
            f"We use Mao's formula, with {ratios}, and a Gumbel–Hougaard model for the control arm"
            f" with rates of {typed['gumbel_death_rate']} for death and"
            f" {typed['gumbel_event_rate']} for the non-fatal event per {unit[:-1]}, and κ ="
            f" {typed['gumbel_kappa']}."
        )
    medians = design | result["population"]["derived"]
    text = (
        f"We assume {ratios}, conditional on a gamma frailty with variance"
        f" {typed['frailty_variance']} that acts on death to the power"
        f" {typed['frailty_association']}. For a control patient of frailty 1, times are Weibull,"
        f" with a median of {rounded(medians['median_recurrent'], 4)} {unit} to recurrence (shape"
        f" {typed['shape_recurrent']}, {design['timescale']} time) and"
        f" {rounded(medians['median_death'], 4)} {unit} to death (shape {typed['shape_death']})."
    )
    if design["death_risk"]:
        text += (
            f" This matches a {exact_percent(design['death_risk'])} risk of death by"
            f" {typed['death_risk_time']} {unit} among controls."
        )
    if design["recurrence_rate"]:
        text += (
            f" It gives {typed['recurrence_rate']} recurrences per patient-year among controls over"
            f" the first {rounded(medians['recurrence_rate_time'])} {unit}."
        )
    cap = _cap(design)
    return (
        text + cap + (_cap_knowledge(result["methods"][method]) if cap and method == "jfm" else "")
    )


def _timing(design: Json) -> str:
    if design["follow_up"] is None:
        return ""
    unit, follow_up = design["time_unit"], as_typed(design["follow_up"])
    text = f"Each patient is followed for {follow_up} {unit}"
    if design["accrual"] and design["follow_up_type"] == "common_end":
        text = (
            f"Patients enter evenly over {as_typed(design['accrual'])} {unit}, and the trial ends"
            f" {follow_up} {unit} after the last entry"
        )
    dropout = design["dropout_per_year"]
    return (
        f"{text}, with"
        f" {f'{exact_percent(dropout)} dropping out each year' if dropout else 'no dropout'}."
    )


def _size(method: str, entry: Json, design: Json) -> str:
    final, text = standing(entry), ""
    arms = (
        f"{final['n']:,} patients ({final['n_treated']:,} treated and {final['n_control']:,}"
        " control)"
    )
    if entry["corrected"]:
        text = (
            f"The large-sample calculation gives {entry['n']:,} patients, but their simulated power"
            f" was {percent(entry['check']['power'])}, so the size was found by simulation. "
        )
    text += f"A total of {arms} is calculated to give {test_summary(design, method)}."
    if harm := harm_words(entry):
        text += f" Under these assumptions, that power is {harm}."
    if check := final["check"]:
        text += (
            f" In {check['simulations']:,} simulated trials of this size under each hypothesis,"
            f" power was {percent(check['power'])} (95% interval"
            f" {interval(check['power_ci'], percent)}) and type I error was"
            f" {percent(check['type1_error'])} ({interval(check['type1_error_ci'], percent)})."
        )
    if not entry["corrected"] and falls_short(check, design["power"]):
        text += " That is short of the target, and simulation found no size that meets it."
    if design["inflation"]:
        text += (
            f" With an allowance of {exact_percent(design['inflation'])}, {final['n_inflated']:,}"
            " patients will be enrolled."
        )
    return text


def _paragraph(result: Json, method: str, opening: str) -> Prose:
    design = result["design"]
    source = (
        f"Calculations used Composize (engine {result['engine_version']}, seed {design['seed']})."
    )
    return Prose(
        " ".join(
            filter(
                None,
                [
                    opening,
                    _timing(design),
                    _size(method, result["methods"][method], design),
                    source,
                ],
            )
        )
    )


def _sized(result: Json) -> list[str]:
    return [
        method
        for method, entry in result["methods"].items()
        if entry["n"] and result["status"] == "done"
    ]


def design_protocols(result: Json) -> dict[str, Prose]:
    return {
        method: _paragraph(
            result,
            method,
            f"{_analysis(method, result['design'], result['methods'][method])}"
            f" {_patients(method, result)}",
        )
        for method in _sized(result)
    }


def hierarchy_protocols(result: Json) -> dict[str, Prose]:
    order = ", then ".join(level["name"] for level in result["levels"] or ())
    opening = (
        "The primary analysis is the win ratio, comparing each treated patient with each control"
    )
    opening += (
        f" on this hierarchy: {order}. Under the assumptions tabulated for each level, the"
        if order
        else ". The"
    )
    basis = {
        "yu_ganju": "Yu and Ganju's formula",
        "simulation": "the win ratio's variance in a large simulated sample",
    }
    return {
        method: _paragraph(
            result,
            method,
            f"{opening} expected win ratio is"
            f" {fixed(result['methods'][method]['details']['win_ratio'])}, with"
            f" {percent(result['methods'][method]['details']['ties'])} of pairs tied. The"
            f" large-sample calculation rests on {basis[method]}.",
        )
        for method in _sized(result)
    }
