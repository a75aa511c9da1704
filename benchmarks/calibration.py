"""`make calibrate`: how often each method's size really has its power, over random scenarios."""

import math
import random
import sys
import tempfile
from pathlib import Path
from typing import Any

from composize.assumptions.looks import FAMILY_LABELS
from composize.kinds.hierarchy_design.presets import HIERARCHY_PRESETS
from tests.support.examples import codes
from tests.support.processes import Server

MARGIN = 0.025
_WARNINGS = {"power_short", "power_exceeds"}


def realistic_design(seed: int) -> dict[str, Any]:
    rng = random.Random(seed)

    def between(low: float, high: float) -> float:
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), 2)

    design = {
        "hr_recurrent": between(0.55, 0.8),
        "hr_death": between(0.65, 0.9),
        "median_recurrent": between(3, 24),
        "median_death": between(24, 120),
        "shape_recurrent": between(0.8, 1.4),
        "shape_death": between(0.8, 1.5),
        "frailty_variance": between(0.2, 2),
        "frailty_association": between(0.3, 1.5),
        "timescale": rng.choice(["calendar", "gap"]),
        "accrual": rng.choice([12, 24, 36]),
        "follow_up": rng.choice([12, 24, 36]),
        "follow_up_type": rng.choice(["common_end", "common_end", "fixed"]),
        "dropout_per_year": rng.choice([0, 0.03, 0.1]),
        "allocation_ratio": rng.choice([1, 1, 2]),
        "power": rng.choice([0.8, 0.9]),
        "seed": seed,
        "methods": "all",
    }
    return design | ({"cap_type": "poisson", "cap": 4} if rng.random() < 0.2 else {})


def _trial_changes(rng: random.Random) -> list[dict[str, Any]]:
    """Those that a hierarchy takes too."""
    return [
        {
            "accrual": None,
            "accrual_periods": [6, 6, 12],
            "accrual_weights": [1, 2, rng.choice([1, 4])],
        },
        {"max_follow_up": 40},
        {"treated_dropout_per_year": rng.choice([0, 0.15])},
        {"noninferiority_margin": rng.choice([1.1, 1.3]), "sides": 1, "significance_level": 0.025},
    ]


def real_trial(seed: int) -> dict[str, Any]:
    """A realistic design, with each way of running a trial added with a chance of a third."""
    rng, design = random.Random(-seed), realistic_design(seed) | {"follow_up_type": "common_end"}
    for change in (
        *_trial_changes(rng),
        {"death_risk": 0, "median_death": None, "hr_death": None},
        {"counted_events": "total"},
        {"effect_scale": "population"},
        {"frailty_variance": None, "variance_factor": rng.choice([1.5, 3])},
        {"effect_delay": rng.choice([1, 3])},
        {"discontinuation_per_year": rng.choice([0.05, 0.2])},
        {"drop_in_per_year": 0.05},
        {"ending": "events"},
    ):
        design |= change if rng.random() < 1 / 3 else {}
    return design | ({"jfm_test": "recurrent"} if "noninferiority_margin" in design else {})


def hierarchy(seed: int) -> dict[str, Any]:
    rng, (death, events, score) = random.Random(seed), HIERARCHY_PRESETS["empulse"].inputs["levels"]
    levels = [
        death | {"risk_time": 12, "control_risk": rng.choice([0.05, 0.15])},
        events | {"tie_break": rng.choice(["none", "first", "last"])},
        score | {"treated_mean": rng.choice([34, 38])},
    ]
    design = {"levels": levels, "correlation": 0.3, "accrual": 36, "follow_up": 12, "seed": seed}
    design["allocation_ratio"] = rng.choice([1, 2])
    for change in _trial_changes(rng):
        design |= change if rng.random() < 0.4 else {}
    ranked = "noninferiority_margin" not in design and rng.random() < 0.6
    return design | ({"win_test": "finkelstein_schoenfeld"} if ranked else {})


def _looks(seed: int) -> dict[str, Any]:
    rng = random.Random(f"looks{seed}")
    return {
        "looks": rng.choice([[0.5], [0.4, 0.7], [0.3, 0.55, 0.8]]),
        "spending": rng.choice(list(FAMILY_LABELS)),
        "futility": rng.choice(["none", "none", "obrien_fleming", "hwang_shih_decani"]),
    }


def with_looks(seed: int) -> dict[str, Any]:
    return real_trial(seed) | _looks(seed) | {"jfm_test": "recurrent", "cap_observed": True}


def hierarchy_with_looks(seed: int) -> dict[str, Any]:
    return hierarchy(seed) | _looks(seed)


def _row(method: str, results: list[dict[str, Any]]) -> str:
    gaps = [r["methods"][method]["check"]["power"] - r["design"]["power"] for r in results]
    off = [r for r, gap in zip(results, gaps, strict=True) if abs(gap) > MARGIN + 1e-9]
    warned = sum(bool(codes(result, method) & _WARNINGS) for result in off)
    short = sum(gap < -MARGIN - 1e-9 for gap in gaps)
    inflated = sum("type1_inflated" in codes(result, method) for result in results)
    figures = [len(results) - len(off), short, len(off) - short, f"{warned} of {len(off)}"]
    figures += [f"{100 * min(gaps):+.1f} to {100 * max(gaps):+.1f}", inflated]
    return f"| `{method}` | {' | '.join(map(str, figures))} |"


GROUPS = {
    make.__name__: (make, kind, range(first, first + count))
    for make, kind, first, count in (
        (realistic_design, "designs", 1, 40),
        (real_trial, "designs", 41, 40),
        (hierarchy, "hierarchy-designs", 1, 12),
        (with_looks, "designs", 81, 20),
        (hierarchy_with_looks, "hierarchy-designs", 13, 6),
    )
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        for make, kind, seeds in (GROUPS[name] for name in sys.argv[1:] or GROUPS):
            results = []
            for seed in seeds:
                results.append(result := server.run(make(seed), kind))
                seen = {m: (e["n"], e["check"]["power"]) for m, e in result["methods"].items()}
                notes = [f"{note['method']}:{note['code']}" for note in result["warnings"]]
                print(seed, seen, *notes, file=sys.stderr, flush=True)
            print(f"\n{make.__name__}: {len(results)} designs\n")
            print(
                "| Method | Within 2.5 points | Short | Above | Warned | Off by | Type I flagged |"
            )
            print("|---|---|---|---|---|---|---|")
            print("\n".join(_row(method, results) for method in results[0]["methods"]), flush=True)


if __name__ == "__main__":
    main()
