"""`make calibrate`: how often each method's size really has its power, over random scenarios."""

import math
import random
import sys
import tempfile
from pathlib import Path
from typing import Any

from tests.support.examples import codes
from tests.support.processes import Server

SCENARIOS, MARGIN = 40, 0.025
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
    }
    return design | ({"cap_type": "poisson", "cap": 4} if rng.random() < 0.2 else {})


def _row(method: str, results: list[dict[str, Any]]) -> str:
    gaps = [r["methods"][method]["check"]["power"] - r["design"]["power"] for r in results]
    off = [r for r, gap in zip(results, gaps, strict=True) if abs(gap) > MARGIN + 1e-9]
    warned = sum(bool(codes(result, method) & _WARNINGS) for result in off)
    short = sum(gap < -MARGIN - 1e-9 for gap in gaps)
    inflated = sum("type1_inflated" in codes(result, method) for result in results)
    figures = [len(results) - len(off), short, len(off) - short, f"{warned} of {len(off)}"]
    figures += [f"{100 * min(gaps):+.1f} to {100 * max(gaps):+.1f}", inflated]
    return f"| `{method}` | {' | '.join(map(str, figures))} |"


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        for seed in range(1, SCENARIOS + 1):
            results.append(result := server.run(realistic_design(seed)))
            seen = {m: (e["n"], e["check"]["power"]) for m, e in result["methods"].items()}
            print(seed, seen, *codes(result), file=sys.stderr, flush=True)
    print("| Method | Within 2.5 points | Short | Above | Warned | Points off | Type I flagged |")
    print("|---|---|---|---|---|---|---|")
    print("\n".join(_row(method, results) for method in results[0]["methods"]))


if __name__ == "__main__":
    main()
