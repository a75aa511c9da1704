"""Move each uncertain input to the two ends of a plausible range, one at a time."""

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationInfo, field_validator

from composize.studies.chunks import Json, Ledger, side_by_side
from composize.studies.design.inputs import OWN_INPUTS, Design
from composize.studies.inputs import Problem, described, within_bounds
from composize.studies.planning.cells import Question, gathered_warnings, size_variation
from composize.studies.planning.sweep import faults_of, read_values

MAX_RANGES = 16
_RATIOS = ("hr_recurrent", "hr_death", "composite_hr")
_LEVELS = ("median_recurrent", "median_death", "recurrence_rate", "death_risk")


def default_ranges(design: Design) -> dict[str, list[float]]:
    """A quarter off and on each log hazard ratio and each median, and θ halved and doubled."""
    ranges: dict[str, tuple[float, float]] = {}
    for name in _RATIOS:
        if ratio := getattr(design, name):
            ranges[name] = (ratio**1.25, ratio**0.75) if ratio != 1 else (0.95, 1.05)
    if design.has_scenario:
        theta, alpha = design.frailty_variance or 0, design.frailty_association
        ranges["frailty_variance"] = (theta / 2, theta * 2 or 0.5)
        ranges["frailty_association"] = (alpha - 0.5, alpha + 0.5)
    for name in (*_LEVELS, OWN_INPUTS["schoenfeld"][1], *OWN_INPUTS["standard_wr"]):
        if value := getattr(design, name):
            ranges[name] = (0.75 * value, 1.25 * value)
    dropout = design.dropout_per_year
    ranges["dropout_per_year"] = (dropout / 2, max(2 * dropout, 0.1))
    return {
        name: sorted(within_bounds(Design, name, float(f"{end:.3g}")) for end in ends)
        for name, ends in ranges.items()
    }


class Tornado(Question):
    ranges: dict[str, Any] | None = described(
        None, "Ranges", "For each input, its low and high value. Blank: plausible ones.",
        min_length=1, max_length=MAX_RANGES,
    )  # fmt: skip

    @field_validator("ranges")
    @classmethod
    def _ends(cls, raw: dict[str, Any], info: ValidationInfo) -> dict[str, list[Any]]:
        ranges = read_values(raw, info)
        for name, ends in ranges.items():
            if len(ends) != 2:
                raise ValueError(f"{name} needs two values, the low and the high.")
        return ranges

    def conflicts(self) -> Iterator[Problem]:
        for name, ends in (self.ranges or {}).items():
            for end in ends:
                yield from faults_of(self.design, {name: end}, f"ranges.{name}")


def plan_tornado(tornado: Tornado, ledger: Ledger, result: Json) -> None:
    design = tornado.design
    ranges = tornado.ranges or default_ranges(design)
    result.update(design=design.dump(), ranges=ranges, base=None, bars=[], warnings=[])
    variations = [{}, *({name: end} for name, ends in ranges.items() for end in ends)]
    cells = side_by_side(
        lambda changes: size_variation(design, changes, design.methods, ledger), variations
    )
    result["base"], result["warnings"] = cells[0], gathered_warnings(cells)
    result["bars"] = [
        {"input": name, "low": low, "high": high}
        for name, low, high in zip(ranges, cells[1::2], cells[2::2], strict=True)
    ]
