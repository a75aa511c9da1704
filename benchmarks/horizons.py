"""`python -m benchmarks.horizons` prints the power and the level of the methods at a horizon.

Each seeded design is simulated at each method's own size, and with no effect in 200 patients.
"""

import os
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from composize.methods.formula import formula_of
from composize.methods.horizon_notes import FEW_AT_HORIZON, horizon_notes
from composize.methods.nulls import Null
from composize.methods.registry import Design
from composize.methods.simulated_trials import simulate_plan
from composize.plans.chunks import InlineLedger
from composize.stats.power import split_total
from composize.stats.warm_up import warm_up
from tests.support.horizon_designs import AT_HORIZON, random_design

DESIGNS = 40
TRIALS = 10_000
SMALL = 200  # patients


class Found(NamedTuple):
    n: int
    power_gap: float  # simulated, less the target
    level: float  # with SMALL patients
    is_warned: bool  # that too few of those reach the horizon


def simulate(seed: int) -> dict[str, Found]:
    design = Design.read(random_design(seed))
    small = split_total(SMALL, design.treated_share)
    found = {}
    for method in design.chosen:
        ledger = InlineLedger()
        formula = formula_of(method, ledger)
        planner = formula.planner
        if not (planner and formula.arms):
            print(seed, method.name, *formula.notes, file=sys.stderr, flush=True)
            continue
        power = simulate_plan(method, planner.plan(formula.arms), TRIALS, ledger).rejections.value
        level = simulate_plan(method, planner.plan(small), TRIALS, ledger, Null()).rejections.value
        is_warned = any(horizon_notes(planner, small, FEW_AT_HORIZON))
        found[method.name] = Found(formula.arms.total, power - design.power, level, is_warned)
        print(seed, method.name, found[method.name], file=sys.stderr, flush=True)
    return found


def row(method: str, found: list[Found]) -> str:
    gaps = [100 * each.power_gap for each in found]
    levels = [each.level for each in found]
    warned = [each.level for each in found if each.is_warned]
    cells = [
        f"`{method}`",
        f"{min(each.n for each in found):,} to {max(each.n for each in found):,}",
        f"{sum(abs(gap) <= 2.5 for gap in gaps)} of {len(gaps)}",
        f"{min(gaps):+.1f} to {max(gaps):+.1f}",
        f"{statistics.mean(levels):.1%}",
        f"{min(levels):.1%} to {max(levels):.1%}",
        str(len(warned)),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    warm_up()
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(simulate, range(1, DESIGNS + 1)))
    print("| Method | N | Power within 2.5 points | Off by | Mean level | Levels | Few at risk |")
    print("|---" * 7 + "|")
    for name in AT_HORIZON:
        print(row(name, [each[name] for each in results if name in each]))
