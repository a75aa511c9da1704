"""The pages that take a file.

The browser keeps the file and sends it again with each step, so a preview stores nothing.
"""

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.concurrency import run_in_threadpool

from composize.datasets import values as column_values
from composize.datasets.arms import likely_treated
from composize.datasets.errors import DataError
from composize.datasets.mapping import ColumnMapping, propose_mapping
from composize.datasets.table import Table
from composize.kinds.analysis.examples import events_example, hierarchy_example
from composize.kinds.observed.uploads import FileInputs, faults_as_problems
from composize.plans.inputs import Problem
from composize.reports import document
from composize.web.bodies import Body, Fields, read_form
from composize.web.errors import REFUSALS, problems_of
from composize.web.forms import COLUMN_INPUTS, FORMS, FormSpec, FormState, nested
from composize.web.render import page
from composize.web.site import site_of
from composize.web.submitting import start_and_show, with_status_of

router = APIRouter(include_in_schema=False)
_EXAMPLES = {"simulated-events.csv": events_example, "simulated-outcomes.csv": hierarchy_example}
_SHOWN_ROWS, _SHOWN_COLUMNS = 6, 20


def _sample(table: Table) -> document.Table:
    columns = table.columns[:_SHOWN_COLUMNS]
    rows = [
        [str(table.rows[k]), *(c.cells[k][:40] for c in columns)]
        for k in range(min(_SHOWN_ROWS, len(table.rows)))
    ]
    note = " ".join([f"{len(table.rows):,} rows of data.", *table.notes])
    return document.Table(
        "The first rows", ["Row", *(c.name for c in columns)], rows, note, words=len(columns) + 1
    )


def _proposed(table: Table, values: Fields, fresh: bool) -> tuple[Fields, list[str]]:
    """The form's values with columns proposed for a fresh file, and the arms to choose from."""
    if fresh:
        kept = {
            name: value for name, value in values.items() if name not in (*COLUMN_INPUTS, "treated")
        }
        values = (
            {"levels.0.type": "time_to_event"}
            | kept
            | propose_mapping(table, ColumnMapping())._asdict()
        )
    if values.get("arm") not in table.names:
        return values, []
    arms = column_values.categories(table.column(values["arm"], "arm"), allow_missing=True)
    if values.get("treated") not in arms.labels:
        values = values | {"treated": likely_treated(values["arm"], arms)}
    return values, arms.labels[:20]


def _mapping_step(
    request: Request, spec: FormSpec, body: Body, problems: list[Problem], fresh: bool = False
) -> Response:
    values, state, sample = body.fields, None, None
    try:
        site_of(request).require_token(request)
        options = FileInputs.read(
            {name: values.get(name) for name in ("encoding", "sheet", "decimal")}
        )
        with faults_as_problems():
            if body.file is None:
                raise DataError("Choose a file.")
            table = options.table(body.file)
            values, arms = _proposed(table, values, fresh or "arm" not in values)
        state, sample = FormState(values, problems, table.names, arms), _sample(table)
    except REFUSALS as error:
        problems = problems_of(error)
    template = "partials/mapping.html" if "hx-request" in request.headers else "upload.html"
    return page(
        request, template, spec=spec, state=state or FormState(values, problems), sample=sample
    )


def _submit(request: Request, spec: FormSpec, body: Body) -> Response:
    try:
        site_of(request).require_token(request)
        inputs = nested(body.fields, spec.kind)
        if inputs.get("start") == "":  # the user chose no column, so none is to be proposed
            inputs["start"] = "none"
        return start_and_show(request, spec.kind.prepare(inputs, body.file))
    except REFUSALS as error:
        return with_status_of(error, _mapping_step(request, spec, body, problems_of(error)))


def _add_form(spec: FormSpec) -> None:
    @router.get(spec.path)
    def show(request: Request) -> Response:
        return page(request, "upload.html", spec=spec, state=None)

    @router.post(spec.path + "/columns")
    async def columns(request: Request, fresh: bool = False) -> Response:
        return await run_in_threadpool(
            _mapping_step, request, spec, await read_form(request), [], fresh
        )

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
