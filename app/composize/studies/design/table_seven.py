"""Orué's Table 7: each row with the paper's own inputs, and all methods on one scenario."""

from typing import NamedTuple

from composize.studies.chunks import Json
from composize.studies.design.presets import (
    ORUE_CONSTANT,
    ORUE_INCREASING,
    ORUE_MAO,
    ORUE_SCHOENFELD,
)


class Row(NamedTuple):
    label: str
    method: str
    power: float
    published: int
    as_published: Json
    like_for_like: Json


def _rows(
    label: str, method: str, published: tuple[int, int], inputs: Json, scenario: Json
) -> list[Row]:
    """Only the paper's own sizes for 80% are checked by simulation, to keep the page quick."""
    return [
        Row(
            label,
            method,
            power,
            size,
            inputs
            | {
                "name": f"Orué's Table 7: {label}",
                "methods": [method],
                "power": power,
                "simulations": trials,
            },
            scenario
            | {"name": "Orué's scenario, like for like", "power": power, "simulations": 0}
            | {"cap_observed": True},
        )
        for power, size, trials in zip((0.8, 0.9), published, (1000, 0), strict=True)
    ]


# The paper's joint frailty sizes are for a fit that is told who has reached their random cap.
_AS_FRAILTYPACK = {"jfm_variant": "frailtypack", "inflation": 0.05, "cap_observed": True}
TABLE_SEVEN = sorted(
    [
        *_rows("Schoenfeld", "schoenfeld", (2132, 2856), ORUE_SCHOENFELD, ORUE_CONSTANT),
        *_rows(
            "Joint frailty, constant hazards",
            "jfm",
            (1116, 1466),
            ORUE_CONSTANT | _AS_FRAILTYPACK,
            ORUE_CONSTANT,
        ),
        *_rows(
            "Joint frailty, rising hazards",
            "jfm",
            (832, 1092),
            ORUE_INCREASING | _AS_FRAILTYPACK,
            ORUE_INCREASING,
        ),
        *_rows("Standard win ratio", "standard_wr", (1272, 1702), ORUE_MAO, ORUE_CONSTANT),
    ],
    key=lambda row: row.power,
)
