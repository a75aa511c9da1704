"""Read an upload into a dataset, and say how it was read."""

from typing import NamedTuple

from composize.assumptions.trial import PER_YEAR
from composize.datasets.arms import Compared, read_arms
from composize.datasets.caps import apparent_cap, with_cap
from composize.datasets.covariates import Factor, read_factor
from composize.datasets.doubts import doubts
from composize.datasets.errors import DataError
from composize.datasets.histories import read_histories
from composize.datasets.layouts.adam import OPTIONS, choose_parameters, read_adam
from composize.datasets.layouts.joined import read_joined
from composize.datasets.layouts.long import read_long
from composize.datasets.layouts.rows import EventRows, Source
from composize.datasets.layouts.wide import read_wide
from composize.datasets.mapping import ColumnMapping, Layout
from composize.datasets.names import has_word, name_key
from composize.datasets.numbers import quoted
from composize.datasets.proposal import propose_mapping, repeatable
from composize.datasets.statuses import Codes
from composize.datasets.strata import read_strata, strata_reading
from composize.datasets.table import Table, Tables
from composize.formats import as_typed
from composize.kinds.analysis.dataset import Dataset
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.observed.uploads import Upload, faults_as_problems
from composize.kinds.observed.win_summary import comparable_strata
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.limits import MAX_MODEL_TERMS
from composize.plans.records import Json

COLUMN_LISTS = ("covariates", "recurrent_covariates", "death_covariates", "categorical", "strata")
_LAYOUTS = {"long": read_long, "wide": read_wide, "adam": read_adam, "joined": read_joined}


class Pilot(NamedTuple):
    inputs: Analysis  # with every column named
    dataset: Dataset
    patients: list[str]  # their identifiers, in the dataset's order. Only a preview uses them


def stated_unit(table: Table, time: str | None) -> str | None:
    """The unit that the time column's name gives, or an ADaM file's AVALU."""
    words = time or ""
    if name_key(words) == "aval" and table.has("AVALU"):
        words = " ".join(list(set(table.column("AVALU", "time").cells))[:10])
    named = [unit for unit in PER_YEAR if has_word(words, f"{unit}?")]
    return named[0] if len(named) == 1 else None


def _factors(named: dict[str, list[str]], arms: Compared) -> tuple[list[Factor], list[Json]]:
    on_recurrence = named["covariates"] + named["recurrent_covariates"]
    on_death = named["covariates"] + named["death_covariates"]
    factors = [
        read_factor(arms.table.column(n, "covariates"), n in named["categorical"], arms.patients)
        for n in dict.fromkeys(on_recurrence + on_death)
    ]
    if sum(len(factor.terms) for factor in factors) > MAX_MODEL_TERMS:
        message = f"The limit is {MAX_MODEL_TERMS} terms, counting each category."
        raise DataError(message, "covariates")
    facts = [
        {"name": f.name, "terms": f.terms, "missing": f.missing}
        | {"recurrent": f.name in on_recurrence, "death": f.name in on_death}
        for f in factors
    ]
    return factors, facts


def _covariates_reading(factors: list[Factor]) -> dict[str, str]:
    kinds = [
        f"Column {quoted(f.name)} is {'a number' if f.terms == [f.name] else 'categorical'}."
        for f in factors
    ]
    return {"Covariates": " ".join(kinds)} if factors else {}


def _compared(
    inputs: Analysis, tables: Tables, mapping: ColumnMapping
) -> tuple[Compared, Codes, list[str]]:
    """The rows that count: those of the chosen parameters and arms."""
    table, parameters, notes = tables.main, inputs.parameters, list[str]()
    if mapping.parameter:
        table, parameters, notes = choose_parameters(
            table, mapping.parameter, mapping.id, parameters
        )
    elif parameters:
        raise DataError("Say which column holds the parameters' codes.", "parameter")
    arms = read_arms(table, mapping.id, mapping.arm or "", inputs.treated, inputs.control)
    return arms, parameters, notes + arms.notes


def _event_rows(
    inputs: Analysis, tables: Tables, mapping: ColumnMapping, arms: Compared, parameters: Codes
) -> EventRows:
    clock = inputs.clock(tables, PER_YEAR["days"] / inputs.year)
    if mapping.entry:
        spells = name_key(mapping.entry) == name_key(mapping.start or "")
        clock = clock.from_entry(arms.table.column(mapping.entry, "entry"), arms.patients, spells)
    layout: Layout = mapping.layout(tables.events is not None)
    rows = _LAYOUTS[layout](
        Source(
            arms.table, tables.events, mapping, arms.patients, arms.left_out, inputs.codes,
            parameters, clock,
        )
    )  # fmt: skip
    rows.reading["Times"] += f"{clock.meaning} Times are in {inputs.time_unit}."
    if inputs.horizon:
        rows.reading["Times"] += f" Everyone is censored at {as_typed(inputs.horizon)}."
    if inputs.cap:
        rows.reading["Events"] += (
            f" At most {inputs.cap:,} of a patient's recurrences were recorded."
        )
    return rows


def read_pilot(inputs: Analysis, upload: Upload, tables: Tables) -> Pilot:
    mapping = propose_mapping(tables, inputs.mapping)
    if problems := [Problem(*doubt) for doubt in doubts(tables, inputs.mapping, mapping)]:
        raise InvalidInput(problems)
    named = {
        field: list(
            dict.fromkeys(tables.main.column(n, field).name for n in getattr(inputs, field))
        )
        for field in COLUMN_LISTS
    }
    arms, parameters, notes = _compared(inputs, tables, mapping)
    factors, about_factors = _factors(named, arms)
    rows = _event_rows(inputs, tables, mapping, arms, parameters)
    histories = read_histories(rows, arms, factors)
    strata, labels = read_strata(arms.table, named["strata"], arms.patients, histories.first_rows)
    comparable_strata(strata, histories.treated, max(len(labels), 1))
    used = [*mapping.columns, *(name for names in named.values() for name in names)]
    reading = inputs.tables_reading(tables, upload) | {"Patients": arms.patients.meaning}
    reading |= rows.reading | {"Arms": arms.meaning} | _covariates_reading(factors)
    unused = [] if mapping.parameter and tables.main.has("PARAMCD") else tables.unused_notes(used)
    facts = {
        "treated": histories.treated,
        "arm_labels": arms.labels,
        "strata_labels": labels,
        "factors": about_factors,
        "notes": tables.notes + notes + histories.notes + unused,
        "reading": reading | strata_reading(named["strata"], labels),
        "cap": inputs.cap,
        "apparent_cap": apparent_cap(histories.cohort),
        "stated_unit": stated_unit(arms.table, mapping.time),
    }
    dataset = Dataset(with_cap(histories.cohort, inputs.cap), histories.covariates, strata, facts)
    found = repeatable(tables, inputs.mapping, mapping) | named | {"treated": arms.labels[0]}
    found |= {OPTIONS[kind]: codes for kind, codes in parameters.items()}
    patients = [arms.patients.labels[k] for k in arms.patients.of_row[histories.first_rows]]
    cut = dataset.cut(inputs.horizon) if inputs.horizon else dataset
    return Pilot(inputs.model_copy(update=found), cut, patients)


def prepare_analysis(inputs: Analysis, upload: Upload) -> tuple[Analysis, bytes]:
    """The inputs with every column named, and the packed dataset."""
    with faults_as_problems():
        pilot = read_pilot(inputs, upload, inputs.tables(upload))
    return pilot.inputs, pilot.dataset.packed()
