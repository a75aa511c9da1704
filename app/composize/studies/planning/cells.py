"""Size one variation of a design, exactly as that design would be sized alone.

Every variation keeps the seed, so all share their random numbers and curves are smooth.
"""

from collections.abc import Sequence
from typing import Any

from composize.studies.chunks import InlineLedger, Json, Ledger, chunk, task
from composize.studies.design.inputs import Design
from composize.studies.design.plan import design_excesses, general_warnings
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
    "detects",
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
    general = general_warnings(Design.restore(design.changed(**changes)))
    return {
        "inputs": changes,
        "methods": {
            method: output["entry"] for method, output in zip(methods, outputs, strict=True)
        },
        "warnings": [*general, *(note for output in outputs for note in output["warnings"])],
    }


def in_words(changes: Json) -> str:
    return " and ".join(f"{name} = {value}" for name, value in changes.items())


def gathered_warnings(cells: Sequence[Json]) -> list[Json]:
    """The first warning of each kind for each method, saying where it arose if not everywhere."""
    found: dict[tuple[str, str], list[tuple[Json, Json]]] = {}
    for cell in cells:
        for note in cell["warnings"]:
            found.setdefault((note["method"], note["code"]), []).append((cell["inputs"], note))
    gathered = []
    for (changes, note), *others in found.values():
        alike = sum(other == note for _, other in others)
        where = f"At {in_words(changes)}" if changes else "In the design as it is"
        where += f", and in {alike:,} more of the variations" if alike else ""
        everywhere = alike + 1 == len(cells)
        gathered.append(note if everywhere else note | {"message": f"{where}: {note['message']}"})
    return gathered
