"""The pages that take a file.

The browser keeps the file and sends it again with each step, so a preview stores nothing.
"""

from dataclasses import replace
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.concurrency import run_in_threadpool

from composize.datasets.errors import WhichTable
from composize.datasets.files.formats import FORMATS
from composize.datasets.table import Table, Tables
from composize.kinds.analysis.examples import events_example, hierarchy_example
from composize.kinds.observed.uploads import FileInputs, Upload, faults_as_problems
from composize.plans.inputs import InvalidInput, Problem
from composize.reports import document
from composize.web.bodies import Body, read_form
from composize.web.errors import REFUSALS, problems_of
from composize.web.forms import FORMS, FormSpec, FormState
from composize.web.render import page
from composize.web.site import site_of
from composize.web.submitting import start_and_show, with_status_of
from composize.web.upload_forms import (
    LAYOUT,
    UPLOAD_FORMS,
    Fresh,
    inputs_of,
    kept_values,
    table_choices,
)

router = APIRouter(include_in_schema=False)
_EXAMPLES = {"simulated-events.csv": events_example, "simulated-outcomes.csv": hierarchy_example}
_SHOWN_ROWS, _SHOWN_COLUMNS = 6, 20


def _sample(title: str, table: Table) -> document.Table:
    columns = table.columns[:_SHOWN_COLUMNS]
    rows = [
        [str(table.rows[k]), *(c.shown(k)[:40] for c in columns)]
        for k in range(min(_SHOWN_ROWS, len(table.rows)))
    ]
    header = ["Row", *(column.name for column in columns)]
    return document.Table(title, header, rows, table.description, words=len(header))


def _shown(request: Request, template: str, spec: FormSpec, **context: Any) -> Response:
    return page(request, template, spec=spec, layout=LAYOUT, formats=FORMATS, **context)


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


def _mapping_step(
    request: Request, spec: FormSpec, body: Body, problems: list[Problem], fresh: Fresh = ""
) -> dict[str, Any]:
    values, upload = kept_values(body.fields, fresh), Upload(body.file, body.events_file)
    try:
        site_of(request).require_token(request)
        names = ("encoding", "sheet", "events_sheet", "decimal")
        options = FileInputs.read({name: values.get(name) for name in names})
        with faults_as_problems():
            tables = options.tables(upload)
            fresh = fresh or ("" if "arm" in values else "tables")
            state = UPLOAD_FORMS[spec.kind.name].state(tables, values, fresh)
    except REFUSALS as error:
        cause = error.__context__
        offered, hidden = table_choices(cause.tables if isinstance(cause, WhichTable) else ())
        return {"state": FormState(values, problems_of(error), offered, hidden)}
    return _read(spec, replace(state, problems=problems), upload, tables)


def _form(request: Request, spec: FormSpec, body: Body, *rest: Any) -> Response:
    template = "partials/mapping.html" if "hx-request" in request.headers else "upload.html"
    return _shown(request, template, spec, **_mapping_step(request, spec, body, *rest))


def _understood(request: Request, spec: FormSpec, body: Body) -> Response:
    """This alone, so that nothing that is being typed meanwhile is replaced."""
    context = _mapping_step(request, spec, body, [])
    return _shown(request, "partials/understood.html", spec, **context)


def _submit(request: Request, spec: FormSpec, body: Body) -> Response:
    try:
        site_of(request).require_token(request)
        inputs = inputs_of(spec, body.fields)
        return start_and_show(request, spec.kind.prepare(inputs, body.file, body.events_file))
    except REFUSALS as error:
        return with_status_of(error, _form(request, spec, body, problems_of(error)))


def _add_form(spec: FormSpec) -> None:
    @router.get(spec.path)
    def show(request: Request) -> Response:
        return _shown(request, "upload.html", spec, state=None)

    @router.post(spec.path + "/columns")
    async def columns(request: Request, fresh: Fresh = "") -> Response:
        return await run_in_threadpool(_form, request, spec, await read_form(request), [], fresh)

    @router.post(spec.path + "/understood")
    async def understood(request: Request) -> Response:
        return await run_in_threadpool(_understood, request, spec, await read_form(request))

    @router.post(spec.path)
    async def submit(request: Request) -> Response:
        return await run_in_threadpool(_submit, request, spec, await read_form(request))


for _spec in FORMS.values():
    if _spec.example_file:
        _add_form(_spec)


@router.get("/examples/{name}")
def example_file(name: str) -> Response:
    if name not in _EXAMPLES:
        raise HTTPException(404, "There is no such example.")
    return Response(
        _EXAMPLES[name](),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
    )
