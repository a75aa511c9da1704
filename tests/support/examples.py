"""Inputs and small trials that many tests share."""

import json

import numpy as np
import pytest

from composize.kinds.analysis.dataset import Dataset
from composize.kinds.design.presets import DESIGN_PRESETS
from composize.kinds.registry import KINDS, opened
from composize.plans.inputs import InvalidInput
from composize.reports.registry import report_of
from composize.stats.censoring import Censoring
from composize.stats.scenario import Baseline, Scenario
from composize.stats.trial import Cohort, offsets
from tests.support.needs import sample_file

HEART_FAILURE = DESIGN_PRESETS["heart-failure"].inputs
SIZES_ONLY = HEART_FAILURE | {"simulations": 0}
INSTANT = SIZES_ONLY | {"methods": ["schoenfeld"]}
TWO_LOOKS = DESIGN_PRESETS["two-looks"].inputs
# Trials of thousands, as outcome trials are.
OUTCOME_TRIAL = {
    "hr_recurrent": 0.72, "hr_death": 0.88, "median_recurrent": 60, "median_death": 160,
    "frailty_variance": 3, "frailty_association": 0.6, "accrual": 24, "follow_up": 18,
    "dropout_per_year": 0.02, "power": 0.9,
}  # fmt: skip
LARGE_HIERARCHY = {
    "accrual": 24, "follow_up": 12, "correlation": 0.3, "power": 0.9,
    "levels": [
        {"type": "time_to_event", "control_risk": 0.08, "risk_time": 12, "hazard_ratio": 0.9,
         "fatal": True},
        {"type": "recurrent", "control_rate": 0.3, "rate_ratio": 0.82, "dispersion": 1},
        {"type": "continuous", "better": "higher", "control_mean": 60, "treated_mean": 62,
         "sd": 20, "margin": 5},
    ],
}  # fmt: skip
# Schoenfeld's formula falls short here, with a strong effect and the smaller arm treated.
CORRECTED = {
    "methods": "schoenfeld",
    "composite_hr": 0.5,
    "composite_risk_per_year": 0.1,
    "accrual": 24,
    "follow_up": 12,
    "allocation_ratio": 0.5,
    "power": 0.9,
    "inflation": 0.1,
}
# Names that must stay text.
NAMES = [
    "=1+1",
    "<script>alert(1)</script>",
    '\'; touch x; $(touch y) `touch z` "$a^$" \\ ../é\u4e2d',
]
SCENARIO = Scenario(Baseline(3.6), Baseline(28.0), Censoring(12.0, 36.0), 0.7, 0.8, 0.5)


def prepared(kind, inputs, *files):
    return KINDS[kind].prepare(inputs, *(f.encode() if isinstance(f, str) else f for f in files))


def run(kind, inputs, *files):
    """A job's result, computed in this process."""
    return prepared(kind, inputs, *files).run()


def designed(**inputs):
    return run("designs", inputs)


def dataset_of(*files, **inputs):
    return Dataset.unpacked(prepared("analyses", inputs, *files).rows)


def assert_refused(kind, inputs, field, words):
    with pytest.raises(InvalidInput) as caught:
        KINDS[kind].prepare(inputs)
    assert [(name, words in text) for name, text in caught.value.problems] == [(field, True)]


def report_for(result):
    return report_of(opened(result))


def codes(result, method=None):
    return {note["code"] for note in result["warnings"] if method in (None, note["method"])}


def messages(result):
    return " ".join(note["message"] for note in result["warnings"])


def cohort_of(patients):
    """From (end, died, recurrence times) for each patient."""
    return Cohort(
        np.array([end for end, _, _ in patients], float),
        np.array([died for _, died, _ in patients], bool),
        np.zeros(len(patients), bool),
        offsets(np.array([len(times) for _, _, times in patients], int)),
        np.array([time for _, _, times in patients for time in sorted(times)], float),
    )


def patients_of(cohort):
    return [
        (float(cohort.end[i]), bool(cohort.died[i]), cohort.times[start:stop].tolist())
        for i, (start, stop) in enumerate(zip(cohort.first, cohort.first[1:], strict=False))
    ]


def events_file(trial):
    lines = ["id,time,status,arm"]
    for arm, cohort in zip((1, 0), trial, strict=True):
        for i, (end, died, times) in enumerate(patients_of(cohort)):
            rows = [*((time, 2) for time in times), (end, int(died))]
            lines += [f"p{arm}-{i},{time!r},{status},{arm}" for time, status in rows]
    return "\n".join(lines)


_SMALL = INSTANT | {"methods": ["schoenfeld", "lwr"], "simulations": 200}
_STRESSES = {"No effect on death": {"hr_death": 1}, "None": {"hr_death": 1, "hr_recurrent": 1}}
_LEVELS = [{"type": "time_to_event", "column": "death_time", "follow_up": "fu"}]
# For each Python function: the kind of job, a small request, and the sample file that goes with it.
EVERY_KIND = {
    "design": ("designs", _SMALL, None),
    "analyse": ("analyses", {"time_unit": "days"}, "trial.clean.csv"),
    "hierarchy_design": ("hierarchy-designs", {"win_ratio": 1.3, "ties": 0.2}, None),
    "hierarchy_analysis": ("hierarchy-analyses", {"levels": _LEVELS}, "workbook.clean.xlsx"),
    "sweep": ("sweeps", {"design": INSTANT, "vary": {"hr_death": [0.7, 0.9]}}, None),
    "tornado": ("tornadoes", {"design": INSTANT, "ranges": {"hr_death": [0.7, 0.9]}}, None),
    "solve": ("solutions", {"design": INSTANT | {"n": 500}, "unknown": "effect"}, None),
    "stress_test": ("stress-tests", {"design": _SMALL, "scenarios": _STRESSES}, None),
    "study": ("studies", HEART_FAILURE | {"n": 100, "simulations": 20}, None),
}


def over_rest(server, function):
    kind, inputs, file = EVERY_KIND[function]
    if not file:
        return server.run(inputs, kind)
    fields = {name: v if isinstance(v, str) else json.dumps(v) for name, v in inputs.items()}
    return server.run(fields, kind, sample_file(file))
