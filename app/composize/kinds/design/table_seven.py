"""Orué's Table 7: each row with the paper's own inputs, and all methods on one scenario."""

from collections.abc import Iterator
from typing import NamedTuple

from composize.kinds.design.presets import ORUE_CONSTANT, ORUE_INCREASING, ORUE_MAO, ORUE_SCHOENFELD
from composize.plans.records import Json


class Row(NamedTuple):
    label: str
    method: str
    power: float
    published: int
    as_published: Json
    like_for_like: Json


def _rows(
    label: str, method: str, published: tuple[int, int], inputs: Json, scenario: Json
) -> Iterator[Row]:
    """Only the paper's own sizes for 80% are checked by simulation, to keep the page quick."""
    own = inputs | {"name": f"Orué's Table 7: {label}", "methods": [method]}
    fair = scenario | {"name": "Orué's scenario, like for like", "cap_observed": True}
    for power, n, trials in zip((0.8, 0.9), published, (1000, 0), strict=True):
        checked, unchecked = ({"power": power, "simulations": count} for count in (trials, 0))
        yield Row(label, method, power, n, own | checked, fair | unchecked)


# The paper's joint frailty sizes are for a fit that is told who has reached their random cap.
_AS_FRAILTYPACK = {"jfm_variant": "frailtypack", "inflation": 0.05, "cap_observed": True}
_CONSTANT, _RISING = (inputs | _AS_FRAILTYPACK for inputs in (ORUE_CONSTANT, ORUE_INCREASING))
TABLE_SEVEN = sorted(
    [
        *_rows("Schoenfeld", "schoenfeld", (2132, 2856), ORUE_SCHOENFELD, ORUE_CONSTANT),
        *_rows("Joint frailty, constant hazards", "jfm", (1116, 1466), _CONSTANT, ORUE_CONSTANT),
        *_rows("Joint frailty, rising hazards", "jfm", (832, 1092), _RISING, ORUE_INCREASING),
        *_rows("Standard win ratio", "standard_wr", (1272, 1702), ORUE_MAO, ORUE_CONSTANT),
    ],
    key=lambda row: row.power,
)
