"""Whatever passes validation gives a result that can be stored and shown."""

import json
import random

import pytest

from composize.methods import sizing
from composize.plans.inputs import InvalidInput
from composize.reports.charts.render import svg_file
from tests.support.examples import SIZES_ONLY, report_for, run
from tests.support.needs import long

EDGES = {
    "hr_recurrent": [0.01, 1, 1.000001, 100],
    "hr_death": [0.01, 1, 100],
    "median_recurrent": [1e-6, 1e9],
    "median_death": [1e-6, 1e9],
    "shape_recurrent": [0.2, 10],
    "shape_death": [0.2, 10],
    "frailty_variance": [0, 1e-300, 1e-5, 30],
    "frailty_association": [-10, 0, 10],
    "timescale": ["gap"],
    "accrual": [0, 1e-300, 1e9],
    "follow_up": [0, 1e-6, 1e9],
    "dropout_per_year": [1e-300, 0.999999],
    "allocation_ratio": [0.05, 20],
    "significance_level": [1e-8, 0.49],
    "sides": [1],
    "power": [0.06, 0.9999],
    "jfm_test": ["recurrent", "death"],
}
LOOKS = {
    "looks": [[0.02], [0.98], [0.3, 0.32]],
    "spending": ["obrien_fleming", "pocock", "hwang_shih_decani"],
    "futility": ["none", "obrien_fleming", "pocock"],
    "methods": [["schoenfeld", "lwr"], ["lwyy", "negative_binomial", "jfm"]],
}


@pytest.mark.parametrize(
    ("seed", "also"), [*((k, {}) for k in range(25)), *(long(k, LOOKS) for k in range(25, 45))]
)
def test_designs_at_the_edges(seed, also, monkeypatch):
    monkeypatch.setattr(sizing, "CHUNK_BUDGET", 2)
    rng = random.Random(seed)
    changes = {name: rng.choice(EDGES[name]) for name in rng.sample(list(EDGES), 4)}
    changes |= {name: rng.choice(choices) for name, choices in also.items()}
    try:
        result = run("designs", SIZES_ONLY | changes | {"simulations": 2, "n": 4})
    except InvalidInput as refusal:
        assert {field for field, _ in refusal.problems} <= set(EDGES)
        return
    json.dumps(result, allow_nan=False)
    for method, entry in result["methods"].items():
        assert entry["n"] or any(note["method"] == method for note in result["warnings"])
    report = report_for(result)
    assert not any(b"nan" in svg_file(chart, "") for chart in report.charts)
