"""Read an upload into the numbers that an analysis needs."""

from collections.abc import Iterator
from typing import NamedTuple

from composize.datasets.arms import read_arms
from composize.datasets.covariates import Factor, read_factor
from composize.datasets.errors import DataError
from composize.datasets.event_rows import CENSORED, DEATH, RECURRENCE, read_event_rows
from composize.datasets.histories import read_histories
from composize.datasets.mapping import ColumnMapping, propose_mapping, rival_of_status
from composize.datasets.numbers import quoted
from composize.datasets.strata import read_strata, strata_reading
from composize.datasets.table import Table
from composize.kernels.arrays import Ints
from composize.kinds.analysis.inputs import Analysis
from composize.kinds.observed.uploads import faults_as_problems, pack, unpack
from composize.kinds.observed.win_summary import comparable_strata
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.limits import MAX_MODEL_TERMS
from composize.plans.records import Json
from composize.stats.jfm.exposure import Covariates
from composize.stats.trial import Cohort, Trial


class Dataset(NamedTuple):
    """Treated patients come first. The first covariate is treatment."""

    cohort: Cohort
    covariates: Covariates
    strata: Ints
    facts: Json  # treated, arm_labels, strata_labels, factors, notes, reading, cap

    @classmethod
    def unpacked(cls, rows: bytes) -> "Dataset":
        facts, arrays = unpack(rows)
        cohort = Cohort(*(arrays[name] for name in Cohort._fields))
        covariates = Covariates(*(arrays[f"spell_{name}"] for name in Covariates._fields))
        return cls(cohort, covariates, arrays["strata"], facts)

    def trial(self) -> Trial:
        treated = self.facts["treated"]
        return Trial(self.cohort.part(0, treated), self.cohort.part(treated, self.cohort.size))


def _unmapped(mapping: ColumnMapping, table: Table) -> Iterator[Problem]:
    outcome = ("event", "death") if mapping.event or mapping.death else ("status",)
    used: dict[str, str] = {}
    for role in ("id", "time", *outcome, "arm"):
        name = getattr(mapping, role)
        if name is None and role == "status" and (rival := rival_of_status(table)):
            yield Problem(
                role,
                f"Beside the status column, {quoted(rival)} records events too."
                " If they are a recurrence flag and a death flag, name them as event and"
                " death. If one column says it all, name it as status.",
            )
        elif name is None:
            yield Problem(role, f"Say which column this is. The file has {table.listed_names}.")
        elif used.setdefault(table.column(name, role).name, role) != role:
            yield Problem(role, f"Column {quoted(name)} is already used for something else.")


def _with_cap(cohort: Cohort, cap: int | None) -> Cohort:
    """After their last recorded recurrence, a patient at the cap is not at risk of one."""
    if cap is None:
        return cohort
    if (most := int(cohort.counts.max())) > cap:
        raise DataError(f"A patient has {most:,} recurrences, which is more than this.", "cap")
    return cohort._replace(capped=cohort.counts == cap)


def _covariates_reading(factors: list[Factor]) -> dict[str, str]:
    kinds = [
        f"Column {quoted(f.name)} is {'a number' if f.terms == [f.name] else 'categorical'}."
        for f in factors
    ]
    return {"Covariates": " ".join(kinds)} if factors else {}


def prepare_analysis(inputs: Analysis, content: bytes | None) -> tuple[Analysis, bytes]:
    """The inputs with every column named, and the packed dataset."""
    if content is None:
        raise InvalidInput([Problem("file", "Choose a file.")])
    with faults_as_problems():
        table = inputs.table(content)
        mapping = propose_mapping(table, inputs.mapping)
        if problems := list(_unmapped(mapping, table)):
            raise InvalidInput(problems)
        lists = ("covariates", "recurrent_covariates", "death_covariates", "categorical", "strata")
        named = {
            field: list(
                dict.fromkeys(table.column(name, field).name for name in getattr(inputs, field))
            )
            for field in lists
        }
        on_recurrence = named["covariates"] + named["recurrent_covariates"]
        on_death = named["covariates"] + named["death_covariates"]
        factors = [
            read_factor(table.column(name, "covariates"), name in named["categorical"])
            for name in dict.fromkeys(on_recurrence + on_death)
        ]
        if sum(len(factor.terms) for factor in factors) > MAX_MODEL_TERMS:
            message = f"The limit is {MAX_MODEL_TERMS} terms, counting each category."
            raise InvalidInput([Problem("covariates", message)])
        words = {
            CENSORED: inputs.censored_value,
            DEATH: inputs.death_value,
            RECURRENCE: inputs.recurrence_value,
        }
        codes = {status: word for status, word in words.items() if word}
        read = read_event_rows(table, mapping, codes, inputs.time_is)
        arms = read_arms(table.column(mapping.arm or "", "arm"), inputs.treated)
        histories = read_histories(table, mapping, read, arms, factors)
        cohort = _with_cap(histories.cohort, inputs.cap)
        strata, labels = read_strata(table, named["strata"], histories.first_rows)
    comparable_strata(strata, histories.treated, max(len(labels), 1))
    reading = {"File": table.description, **read.reading, "Arms": arms.meaning}
    reading["Times"] += f" Times are in {inputs.time_unit}."
    if inputs.cap:
        reading["Events"] += f" At most {inputs.cap:,} of a patient's recurrences were recorded."
    used = [*mapping, *named["strata"], *on_recurrence, *on_death]
    facts = {
        "treated": histories.treated,
        "arm_labels": (arms.treated, arms.control),
        "strata_labels": labels,
        "factors": [
            {
                "name": f.name,
                "terms": f.terms,
                "recurrent": f.name in on_recurrence,
                "death": f.name in on_death,
            }
            for f in factors
        ],
        "notes": table.notes + histories.notes + table.unused_notes(used),
        "reading": reading | _covariates_reading(factors) | strata_reading(named["strata"], labels),
        "cap": inputs.cap,
    }
    spells = {f"spell_{name}": array for name, array in histories.covariates._asdict().items()}
    rows = pack(facts, cohort._asdict() | spells | {"strata": strata})
    return inputs.model_copy(update=mapping._asdict() | named | {"treated": arms.treated}), rows
