"""Seeded designs that mix margins, looks, futility, event targets, allowances, delay and sizes."""

import random

from tests.support.examples import designed, report_for
from tests.support.protocol_reader import Protocol

METHODS = ("schoenfeld", "lwyy", "lwr", "standard_wr")
ENDINGS = ("date", "events", "both")
SPENDING = ("obrien_fleming", "none", "pocock", "none", "haybittle_peto")


def random_design(seed):
    """Every method meets every ending in each twelve designs. The rest is drawn at random."""
    rng = random.Random(f"protocol {seed}")
    design = {
        "methods": METHODS[seed % 4],
        "ending": ENDINGS[seed % 3],
        "hr_recurrent": round(rng.uniform(0.5, 0.62), 2),
        "hr_death": round(rng.uniform(0.55, 0.75), 2),
        "median_recurrent": rng.choice([6, 8, 12]),
        "median_death": rng.choice([30, 48]),
        "frailty_variance": rng.choice([0.3, 0.5, 0.8]),
        "frailty_association": rng.choice([0.5, 1]),
        "accrual": rng.choice([12, 18]),
        "follow_up": rng.choice([18, 24]),
        "dropout_per_year": rng.choice([0, 0.05]),
        "allocation_ratio": rng.choice([1, 1, 2]),
        "effect_delay": rng.choice([0, 1, 2]),
        "seed": seed,
    }
    design |= rng.choice([{}, {"sides": 1, "significance_level": 0.025}])
    design |= rng.choice([{}, {"inflation": 0.2}, {"loss_allowance": 0.1}])
    if rng.random() < 0.45:
        design |= {"hr_recurrent": 0.95, "hr_death": 1, "noninferiority_margin": 1.4}
    if rng.random() < 0.7:
        design |= rng.choice([{"looks": [0.6]}, {"looks": [0.5, 0.75]}, {"look_times": [15]}])
        design["spending"] = SPENDING[seed % 5]
        design["futility"] = rng.choice(["none", "obrien_fleming", "pocock"])
    if rng.random() < 0.6:
        design["n"] = rng.choice([330, 450])
        if design["ending"] != "date" and rng.random() < 0.7:
            per_patient = 0.75 if design["methods"] == "schoenfeld" else 1.3
            design["target_events"] = round(per_patient * design["n"])
    return design


def protocol_of(inputs):
    """The LWR gets a grid of one odd size, which is quick, and is no protocol's size."""
    grid = {"n_min": 77, "n_max": 77} if inputs["methods"] == "lwr" else {}
    return Protocol(report_for(designed(**inputs | grid)).protocols[inputs["methods"]].text)
