"""Seeded designs with a horizon, for the tests and for `benchmarks/horizons.py`."""

import math
import random

from tests.support.examples import HEART_FAILURE

AT_HORIZON = ["mean_count", "while_alive", "horizon_wr"]
TWO_YEARS = HEART_FAILURE | {"horizon": 24, "methods": AT_HORIZON}


def random_design(seed):
    """A realistic trial in which at least a third of the patients enter in time for the horizon.

    Each way of running or analysing it is added with a chance of a quarter.
    """
    rng = random.Random(f"horizon{seed}")

    def between(low, high):
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), 2)

    accrual = rng.choice([12, 24, 36])
    follow_up = rng.choice([12, 24])
    design = {
        "hr_recurrent": between(0.55, 0.75),
        "hr_death": between(0.7, 0.95),
        "median_recurrent": between(3, 24),
        "median_death": between(30, 120),
        "shape_recurrent": between(0.8, 1.4),
        "shape_death": between(0.8, 1.5),
        "frailty_variance": between(0.2, 3),
        "frailty_association": between(0.3, 1.5),
        "timescale": rng.choice(["calendar", "gap"]),
        "accrual": accrual,
        "follow_up": follow_up,
        "horizon": follow_up + accrual * rng.choice([0, 1, 2]) // 3,
        "dropout_per_year": rng.choice([0, 0.03, 0.1]),
        "allocation_ratio": rng.choice([1, 1, 2]),
        "counted_events": rng.choice(["recurrences", "total"]),
        "power": rng.choice([0.8, 0.9]),
        "methods": AT_HORIZON,
        "seed": seed,
    }
    score = {"adjustment": "score", "score_correlation": 0.6}
    for change in (
        {"cap_type": "poisson", "cap": 6},
        {"effect_delay": 2, "discontinuation_per_year": 0.1},
        {"treated_dropout_per_year": 0.15},
        {"ending": "events"},
        {"looks": [0.7]},
        rng.choice([score, score | {"adjustment": "strata", "strata_shares": [1] * 4}]),
    ):
        if rng.random() < 1 / 4:
            design |= change
    return design
