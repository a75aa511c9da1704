"""The report of a simulation study."""

from composize.reports.document import Cell, Prose, Report, Section, Table
from composize.reports.formats import count, fixed, interval, percent
from composize.reports.pages.common import ORUE, inputs_table, warnings_of
from composize.reports.pages.sizes import raw
from composize.reports.pages.standing import level_summary
from composize.studies.chunks import Json
from composize.studies.simulation.inputs import Study

_PARAMETERS = {
    "log_hr_recurrent": "Treatment on recurrences, ln HR",
    "log_hr_death": "Treatment on death, ln HR",
    "covariate_log_hr_recurrent": "Covariate on recurrences, ln HR",
    "covariate_log_hr_death": "Covariate on death, ln HR",
    "frailty_variance": "Frailty variance θ",
    "frailty_association": "Association α",
    "median_recurrent": "Median time to recurrence",
    "shape_recurrent": "Recurrence shape",
    "median_death": "Median time to death",
    "shape_death": "Death shape",
}
_ESTIMATES = ("true", "mean", "bias", "empirical_se", "model_se")
_HEADER = [
    "",
    "True",
    "Mean",
    "Bias",
    "Empirical SE",
    "Model SE",
    "Coverage",
    "Power",
    "MC error",
    "Failed",
]
_COVERAGE = (
    "Coverage is of 95% intervals, among the trials with an estimate. MC error is the Monte"
    " Carlo standard error of the power."
)


def _row(label: str, found: Json) -> list[Cell]:
    rates = (percent(found[name]) for name in ("coverage", "power", "power_mc_se"))
    return [label, *(fixed(found[name], 4) for name in _ESTIMATES), *rates, count(found["failed"])]


def _data_table(data: Json) -> Table:
    lines = (
        ("deaths", "Patients who die", percent),
        ("no_event", "Patients with no event", percent),
        ("recurrences_per_patient", "Recurrences per patient", fixed),
    )
    rows: list[list[Cell]] = [
        [
            label,
            write(data[name]["mean"]),
            write(data[name]["sd"]),
            interval(data[name]["range"], write),
        ]
        for name, label, write in lines
    ]
    return Table(
        "",
        ["", "Mean", "SD over trials", "Range"],
        rows,
        f"The most recurrences in one patient was {data['most_recurrences']:,}.",
    )


def study_report(result: Json) -> Report:
    design, estimators, sections = result["design"], result["estimators"], []
    if estimators:
        test = result["jfm_test"]
        verdict = (
            f"At {level_summary(design, 'jfm')}, the {test['test']} Wald test has power"
            f" {percent(test['power'])} (Monte Carlo error"
            f" {percent(test['power_mc_se'])}). Fits that failed: {test['failed']:,}."
        )
        model = [
            _row(label, estimators[name])
            for name, label in _PARAMETERS.items()
            if name in estimators
        ]
        rules = [
            _row(name[:3].upper() + (", stratified" if name.endswith("_stratified") else ""), found)
            for name, found in estimators.items()
            if name not in _PARAMETERS
        ]
        sections = [
            Section("The simulated data", [_data_table(result["data"])]),
            Section(
                "Joint frailty model",
                [
                    Prose(verdict),
                    Table(
                        "",
                        _HEADER,
                        model,
                        f"{_COVERAGE} An estimate of θ at 0 has no interval, and counts as a miss.",
                    ),
                ],
            ),
            Section(
                "Win ratios",
                [
                    Table(
                        "",
                        _HEADER,
                        rules,
                        "True values come from a separate large simulated sample.",
                    )
                ],
            ),
        ]
    columns = [*_ESTIMATES, "coverage", "power", "power_mc_se", "failed"]
    rows: list[list[Cell]] = [
        [name, *(raw(found[c]) for c in columns), design["name"]]
        for name, found in estimators.items()
    ]
    return Report(
        design["name"] or "Simulation study",
        f"{design['simulations']:,} simulated trials of {design['n']:,} patients",
        sections,
        [inputs_table(Study, design)],
        warnings_of(result),
        Table("Estimators", ["estimator", *columns, "name"], rows),
        [ORUE],
    )
