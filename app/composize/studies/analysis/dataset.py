"""Read an upload into the numbers that an analysis needs."""

from collections.abc import Iterator
from typing import NamedTuple

from composize.datasets.covariates import read_factor
from composize.datasets.histories import CENSORED, DEATH, RECURRENCE, read_histories
from composize.datasets.mapping import ColumnMapping, propose_mapping
from composize.datasets.numbers import quoted
from composize.datasets.strata import read_strata
from composize.datasets.table import Table
from composize.stats.arrays import Ints
from composize.stats.jfm.exposure import Covariates
from composize.stats.trial import Cohort, Trial
from composize.studies.analysis.inputs import Analysis
from composize.studies.chunks import Json
from composize.studies.inputs import InvalidInput, Problem
from composize.studies.limits import MAX_MODEL_TERMS
from composize.studies.uploads import faults_as_problems, pack, unpack
from composize.studies.win_summary import comparable_strata


class Dataset(NamedTuple):
    """Treated patients come first. The first covariate is treatment."""

    cohort: Cohort
    covariates: Covariates
    strata: Ints
    facts: Json  # treated, arm_labels, strata_labels, factors, notes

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
        if name is None:
            yield Problem(role, f"Say which column this is. The file has {table.listed_names}.")
        elif used.setdefault(table.column(name, role).name, role) != role:
            yield Problem(role, f"Column {quoted(name)} is already used for something else.")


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
        histories = read_histories(table, mapping, inputs.treated, codes, factors)
        strata, labels = read_strata(table, named["strata"], histories.first_rows)
    comparable_strata(strata, histories.treated, max(len(labels), 1))
    facts = {
        "treated": histories.treated,
        "arm_labels": histories.arm_labels,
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
        "notes": table.notes + histories.notes,
    }
    spells = {f"spell_{name}": array for name, array in histories.covariates._asdict().items()}
    rows = pack(facts, histories.cohort._asdict() | spells | {"strata": strata})
    return inputs.model_copy(
        update=mapping._asdict() | named | {"treated": histories.arm_labels[0]}
    ), rows
