"""Parts that several kinds of report share."""

from collections.abc import Iterator

from composize.reports.document import Cell, Prose, Section, Table
from composize.reports.fields import fields_of, without_defaults
from composize.reports.formats import count, percent, rounded
from composize.studies.chunks import Json
from composize.studies.design.inputs import METHOD_LABELS
from composize.studies.hierarchy.design import HIERARCHY_METHOD_LABELS
from composize.studies.inputs import Inputs

GUIDE = ("How to choose a method", "/guide")
GROUP_ORDER = (
    "name",
    "effect",
    "control",
    "clinical",
    "heterogeneity",
    "study",
    "dependence",
    "formula",
    "trial",
    "test",
)
ORUE = (
    "Orué A, Dinart D, Billot L, Bellera C, Rondeau V. A comparative overview of win ratio and"
    " joint frailty models for recurrent event endpoints with applications in oncology and"
    " cardiology. Preprint."
)
GREGSON = (
    "Gregson J, et al. Use of the win ratio for analysis of stroke trials: description,"
    " illustration and planned use in the second European Carotid Surgery Trial (ECST-2)."
)
OAKES = "Oakes D. On the intransitivity of the win ratio."
_TRIPLETS = {
    "fully_transitive": ("Fully ordered", "A beats B, B beats C, A beats C"),
    "one_below_two_tied": ("Partly ordered, one worst", "A and B tie, and both beat C"),
    "one_above_two_tied": ("Partly ordered, one best", "A beats both B and C, who tie"),
    "single_preference": ("One preference", "A beats B; the other pairs tie"),
    "no_preference": ("No preference", "Every pair ties"),
    "weakly_intransitive": ("Weakly intransitive", "A beats B, B beats C, A ties C"),
    "cyclic": ("Cyclic", "A beats B, B beats C, C beats A"),
}


def method_label(method: str, design: Json | None = None) -> str:
    if method == "lwr" and design:
        return str(design.get("win_rule", "lwr")).upper()
    labels = METHOD_LABELS | HIERARCHY_METHOD_LABELS | {"gumbel": "Gumbel–Hougaard"}
    return labels.get(method, method.upper())


def warnings_of(result: Json) -> list[tuple[str, str]]:
    """Methods with the same message share one line."""
    grouped: dict[str, list[str]] = {}
    for note in result["warnings"]:
        who = [method_label(note["method"], result.get("design"))] if note["method"] else []
        grouped.setdefault(note["message"], []).extend(who)
    return [(", ".join(who), message) for message, who in grouped.items()]


def warnings_text(result: Json, method: str) -> str:
    """All that concerns one method, for a cell of a table."""
    return " ".join(n["message"] for n in result["warnings"] if n["method"] in (method, None))


def inputs_table(
    model: type[Inputs], values: Json, derived: Json | None = None, title: str = "Assumptions"
) -> Table:
    fields, entered, unit = (
        fields_of(model),
        without_defaults(model, values),
        values.get("time_unit", ""),
    )
    order = {group: k for k, group in enumerate(GROUP_ORDER)}
    rows = []
    for field in sorted(fields.values(), key=lambda f: order.get(f.group, len(order))):
        name = field.name
        if name in (derived or {}):
            rows.append(
                [field.label, name, f"{rounded((derived or {})[name], 4)} {unit}", "Derived"]
            )
        elif values.get(name) not in (None, "", []) and name != "levels":
            rows.append(
                [
                    field.label,
                    name,
                    field.shown(values[name], unit),
                    "Entered" if name in entered else "Default",
                ]
            )
    return Table(title, ["Input", "Name", "Value", "Source"], rows, words=4)


def reading_section(result: Json) -> Iterator[Section]:
    if reading := result.get("reading"):
        table = Table("", ["Part", "How it was read"], list(reading.items()), words=2)
        yield Section("How the file was read", [table])


def levels_table(
    model: type[Inputs], levels: list[Json] | None, time_unit: str = ""
) -> Iterator[Table]:
    fields = fields_of(model)
    rows = [
        [
            f"{k}. {level['name']}",
            ". ".join(
                f"{fields[name].label}: {fields[name].shown(value, time_unit)}"
                for name, value in without_defaults(model, level).items()
                if name != "name"
            ),
        ]
        for k, level in enumerate(levels or (), 1)
    ]
    if rows:
        yield Table("Levels", ["Level", "Definition"], rows, words=2)


def intransitivity_section(found: Json | None, folded: bool = True) -> Iterator[Section]:
    if not found:
        return
    types, errors = found["types"], found.get("types_se", {})
    sentence = (
        f"{percent(types['cyclic'], 2)} of triplets of patients run in a circle, and "
        f"{percent(types['weakly_intransitive'], 2)} are weakly intransitive"
    )
    if found["reversed_pairs"] is not None:
        error = (
            f" (standard error {percent(found['reversed_pairs_se'], 2)})"
            if found.get("reversed_pairs_se")
            else ""
        )
        sentence += (
            f", while {percent(found['reversed_pairs'])} of pairs{error} have the opposite winner"
            " to a first-event analysis"
        )
    if types["cyclic"] + types["weakly_intransitive"]:
        sentence += (
            "; so no single ranking of patients lies behind the win ratio. That alone does not"
            " invalidate its test."
        )
    else:
        sentence += "; so these comparisons agree with one ranking of the patients."
    sampled = not found["exact"]
    rows: list[list[Cell]] = [
        [*words, percent(types[name], 2), *([percent(errors[name], 3)] if sampled else [])]
        for name, words in _TRIPLETS.items()
    ]
    note = "Exact probabilities."
    if "triplets" in found:
        note = (
            f"{'From a random sample of' if sampled else 'Counted over all'}"
            f" {count(found['triplets'])} triplets."
        )
    header = ["Type", "Pattern", "Share", *(["Standard error"] if sampled else [])]
    yield Section(
        "Intransitivity",
        [Prose(sentence), Table("Triplet types", header, rows, note, words=2)],
        folded,
    )
