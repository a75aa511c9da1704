"""Size one variation of a design, exactly as that design would be sized alone.

Every variation keeps the seed, so all share their random numbers and curves are smooth.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from composize.studies.chunks import InlineLedger, Json, Ledger, chunk, task
from composize.studies.design.inputs import Design
from composize.studies.design.plan import design_excesses
from composize.studies.design.registry import METHODS
from composize.studies.inputs import Inputs, InvalidInput, described
from composize.studies.names import normal_name
from composize.studies.sizing import method_result, warning

# These do not change a size.
NOT_VARIED = ("name", "methods", "simulations", "n_min", "n_max", "n_step")
_UNCHECKED: Json = {"simulations": 0, "n_min": None, "n_max": None, "n_step": None}
_KEPT = (
    "n",
    "n_treated",
    "n_control",
    "n_unrounded",
    "n_mc_se",
    "n_inflated",
    "power_at_n",
    "details",
)


class Question(Inputs):
    """Something asked of a design. Its variations are sized, and not checked by simulation."""

    design: Design = described(..., "Design", "The inputs of the design to start from.")

    @classmethod
    def prepared(cls, given: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(given.get("design"), dict):
            return given
        design = {normal_name(name): value for name, value in given["design"].items()}
        return given | {"design": design | _UNCHECKED}


@chunk
def size_alone(design: Json, method: str, rough: bool) -> Json:
    inputs = Design.restore(design)
    try:
        if problems := list(design_excesses(inputs)):
            raise InvalidInput(problems)
    except InvalidInput as error:
        message = error.problems[0].message
        return {
            "entry": dict.fromkeys(_KEPT),
            "warnings": [warning(method, "not_computed", message)],
        }
    entry, warnings = method_result(
        method, METHODS[method].size(inputs, InlineLedger(rough=rough)), inputs
    )
    return {"entry": {name: entry[name] for name in _KEPT}, "warnings": warnings}


def size_variation(
    design: Design, changes: Json, methods: Sequence[str], ledger: Ledger, rough: bool = False
) -> Json:
    tasks = [
        task(size_alone, design=design.changed(**changes, methods=[m]), method=m, rough=rough)
        for m in methods
    ]
    outputs = ledger.need(tasks)
    return {
        "inputs": changes,
        "methods": {
            method: output["entry"] for method, output in zip(methods, outputs, strict=True)
        },
        "warnings": [note for output in outputs for note in output["warnings"]],
    }


def in_words(changes: Json) -> str:
    return " and ".join(f"{name} = {value}" for name, value in changes.items())


def gathered_warnings(cells: Iterable[Json]) -> list[Json]:
    """The first warning of each kind for each method, saying where it arose."""
    found: dict[tuple[str, str], Json] = {}
    for cell in cells:
        where = in_words(cell["inputs"])
        for note in cell["warnings"]:
            message = f"At {where}: {note['message']}" if where else note["message"]
            found.setdefault((note["method"], note["code"]), note | {"message": message})
    return list(found.values())
