"""What a page shows of a chosen file. It is worked out in the process that reads the file."""

from dataclasses import replace
from typing import Any

from composize.datasets.errors import WhichTable
from composize.datasets.table import Table, Tables
from composize.kinds.observed.uploads import FileInputs, Upload, faults_as_problems
from composize.plans.inputs import InvalidInput, Problem
from composize.reports import document
from composize.web.bodies import Fields
from composize.web.forms import FORMS, FormSpec, FormState
from composize.web.upload_forms import UPLOAD_FORMS, Fresh, inputs_of, table_choices

_SHOWN_ROWS, _SHOWN_COLUMNS = 6, 20


def _sample(title: str, table: Table) -> document.Table:
    columns = table.columns[:_SHOWN_COLUMNS]
    rows = [
        [str(table.rows[k]), *(c.shown(k)[:40] for c in columns)]
        for k in range(min(_SHOWN_ROWS, len(table.rows)))
    ]
    header = ["Row", *(column.name for column in columns)]
    return document.Table(title, header, rows, table.description, words=len(header))


def _read(spec: FormSpec, state: FormState, upload: Upload, tables: Tables) -> dict[str, Any]:
    """What the inputs as they stand make of the file, or the questions that are still open."""
    titles = ("The first rows", "The first rows of the events")
    samples = [_sample(title, table) for title, table in zip(titles, tables, strict=True) if table]
    try:
        with faults_as_problems():
            inputs = spec.kind.model.read(inputs_of(spec, state.values))
            understood = UPLOAD_FORMS[spec.kind.name].understood(inputs, upload, tables)
    except InvalidInput as error:
        return {"state": replace(state, questions=error.problems), "samples": samples}
    return {"state": state, "samples": samples, "understood": understood}


def unread(values: Fields, error: InvalidInput) -> FormState:
    cause = error.__context__
    offered, hidden = table_choices(cause.tables if isinstance(cause, WhichTable) else ())
    return FormState(values, error.problems, offered, hidden)


def preview(
    path: str, values: Fields, upload: Upload, problems: list[Problem], fresh: Fresh
) -> dict[str, Any]:
    """The context of the templates, for the form at this path."""
    spec = FORMS[path]
    try:
        names = ("encoding", "sheet", "events_sheet", "decimal")
        options = FileInputs.read({name: values.get(name) for name in names})
        with faults_as_problems():
            tables = options.tables(upload)
            fresh = fresh or ("" if "arm" in values else "tables")
            state = UPLOAD_FORMS[spec.kind.name].state(tables, values, fresh)
    except InvalidInput as error:
        return {"state": unread(values, error)}
    return _read(spec, replace(state, problems=problems), upload, tables)
