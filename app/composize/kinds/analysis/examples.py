"""Simulated example files. No real patient is in them."""

import numpy as np

from composize.kernels.streams import stream_for
from composize.stats.censoring import Censoring
from composize.stats.scenario import Baseline, Scenario
from composize.stats.simulate import Simulator
from composize.stats.trial import Arms, Cohort, pooled

_TITLE = "Simulated example from Composize. These are not real patients.\n"
_ARMS = Arms(250, 250)


def _patients() -> tuple[Cohort, list[tuple[str, str, str]]]:
    """The histories, and each patient's identifier, arm and region."""
    scenario = Scenario(
        Baseline(9.0, 1.1), Baseline(48.0, 1.2), Censoring(18, 24, 0.003), 0.7, 0.75, 0.9
    )
    cohort = pooled(Simulator(scenario).trial(_ARMS, stream_for("example")))
    return cohort, [
        (f"SIM{i + 1:03}", "treated" if i < _ARMS.treated else "control", ("north", "south")[i % 2])
        for i in range(cohort.size)
    ]


def events_example() -> str:
    """One row for each event, with times in months."""
    cohort, patients = _patients()
    lines = ["patient,time,status,arm,region"]
    for i, (name, arm, region) in enumerate(patients):
        events = [(time, 2) for time in cohort.times[cohort.first[i] : cohort.first[i + 1]]]
        for time, status in [*events, (cohort.end[i], int(cohort.died[i]))]:
            lines.append(f"{name},{time:.4f},{status},{arm},{region}")
    return _TITLE + "\n".join(lines) + "\n"


def hierarchy_example() -> str:
    """One row for each patient: death, admissions, and a score among survivors."""
    cohort, patients = _patients()
    noise = np.random.default_rng(stream_for("example")).normal(0, 12, cohort.size)
    lines = ["patient,arm,region,months,died,admissions,score"]
    for i, (name, arm, region) in enumerate(patients):
        times = cohort.times[cohort.first[i] : cohort.first[i + 1]]
        score = (
            ""
            if cohort.died[i]
            else f"{np.clip(65 + 4 * (arm == 'treated') - 2 * len(times) + noise[i], 0, 100):.0f}"
        )
        admissions = " ".join(f"{time:.2f}" for time in times)
        lines.append(
            f"{name},{arm},{region},{cohort.end[i]:.2f},{cohort.died[i]:d},{admissions},{score}"
        )
    return _TITLE + "\n".join(lines) + "\n"
