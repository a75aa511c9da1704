"""A case: some inputs, and the figures that their result must hold."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from composize.plans.records import Json

# Simulated figures must lie within this many standard errors. There are dozens of them, and a
# correct installation should rarely miss any.
STANDARD_ERRORS = 3.5
TRIALS = 2000  # in a case's simulated check
UNCHECKED = {"simulations": 0}
INDEPENDENT = "An independent implementation"
FROM_TWINS = f"{INDEPENDENT}, with 1.2 to 4 million twins"


def _at(path: str, result: Json) -> float | None:
    found: Any = result
    for name in path.split("."):
        if found is None:
            return None
        found = found[int(name)] if isinstance(found, list) else found.get(name)
    return None if found is None else float(found)


class Expected(NamedTuple):
    path: str  # dotted, into the result; or two such, with " / " between them
    value: float
    tolerance: float  # absolute

    def obtained(self, result: Json) -> float | None:
        path, _, over = self.path.partition(" / ")
        found, divisor = _at(path, result), _at(over, result) if over else 1
        return found / divisor if found is not None and divisor else None

    def holds(self, result: Json) -> bool:
        obtained = self.obtained(result)
        return obtained is not None and abs(obtained - self.value) <= self.tolerance


class Case(NamedTuple):
    name: str
    source: str
    kind: str
    inputs: Json
    expected: Sequence[Expected]
    file: str | None = None  # real trial data, which the package does not hold


def of_method(method: str, expected: Iterable[Expected]) -> list[Expected]:
    """From paths into its entry."""
    return [
        each._replace(path=" / ".join(f"methods.{method}.{p}" for p in each.path.split(" / ")))
        for each in expected
    ]


def within(path: str, value: float, share: float) -> Expected:
    return Expected(path, value, share * abs(value))


def printed_case(name: str, case: Json, values: Json) -> Case:
    """A design for one method. `values` are another tool's, by their paths into its entry."""
    expected = (within(path, value, case["tolerance"]) for path, value in values.items())
    inputs = case["design"] | UNCHECKED
    return Case(name, case["source"], "designs", inputs, of_method(inputs["methods"][0], expected))


def simulated_rate(path: str, value: float, *trials: int, rounding: float = 0.0) -> Expected:
    """`trials` are behind our estimate and, if it was simulated too, the reference value."""
    se = math.sqrt(value * (1 - value) * sum(1 / count for count in trials))
    return Expected(path, value, STANDARD_ERRORS * se + rounding)


def figures(name: str) -> Json:
    return dict(json.loads((Path(__file__).parent / "figures" / f"{name}.json").read_text("utf-8")))
