"""One bare value for a spreadsheet cell.

Spreadsheets hide the body of any error status, so this route answers 200 whatever happens, with a
value, `PENDING …` or `ERROR: …`.
"""

import json
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from starlette.concurrency import run_in_threadpool

from composize.assumptions.hierarchy.inputs import HierarchyDesign
from composize.datasets.numbers import quoted
from composize.jobs.store import Job
from composize.kinds.design.plan import DesignResult
from composize.kinds.hierarchy_design.plan import HierarchyDesignResult
from composize.kinds.registry import KINDS, Submission
from composize.methods.registry import (
    HIERARCHY_METHODS,
    METHODS,
    SCENARIO_METHODS,
    Design,
    design_model,
)
from composize.methods.results import Details
from composize.plans.inputs import Inputs, InvalidInput, Problem, described
from composize.plans.names import normal_name, unknown_name
from composize.plans.records import Json
from composize.reports.exports.csv_file import csv_text, inert, number_text
from composize.reports.fields import fields_of
from composize.reports.registry import report_of
from composize.web.bodies import gathered
from composize.web.errors import REFUSALS, problems_of
from composize.web.guards import only_looking
from composize.web.site import site_of

router = APIRouter()
PATH = "/api/v1/calculate"
WAIT_SECONDS = 10
_SECTIONS = {*DesignResult.model_fields, *HierarchyDesignResult.model_fields}
_CHECKED = {"check", "check_at_n", "corrected", "recommended", "trial_plan", "enrolled"}
_SIMULATED = _CHECKED | Details.model_fields.keys() - {"standardised_effect"}


class Options(Inputs):
    """The query's names that are not inputs of the design."""

    # fmt: off
    field: str | None = described(
        None, "Field", "The value to return, such as lwr.n.", max_length=200)
    format: Literal["text", "csv"] = described(
        "text", "Format", "csv, with no field, gives the table.")
    table: int | None = described(
        None, "Table", "With csv, only the page's table of this number, counted from 1.", ge=1)
    decimal: Literal["point", "comma"] | None = described(
        None, "Decimal mark", "Of the reply, and of the inputs.")
    id: str | None = described(
        None, "Stored result", "Read this result, of any kind, in place of inputs.")
    # fmt: on
    token: str = described("", "Token", "The access token, if the server has one.")
    refresh: str = described("", "Refresh", "Ignored. Change it to make a spreadsheet ask again.")

    @property
    def path(self) -> list[str]:
        parts = [normal_name(part) for part in self.field.split(".")] if self.field else []
        return parts[1:] if parts[:1] == ["methods"] else parts


def _refused(field: str, message: str) -> InvalidInput:
    return InvalidInput([Problem(field, message)])


def _split(request: Request) -> tuple[Options, Json]:
    sent = request.query_params.multi_items()
    pairs = dict.fromkeys((normal_name(name), value.strip()) for name, value in sent)
    given = gathered([(name, value) for name, value in pairs if name])
    for name, value in given.items():
        if isinstance(value, list) and name != "methods":
            raise _refused(name[:40], "This is given twice, with different values.")
    own = {name: given.pop(name) for name in Options.model_fields if name in given}
    options = Options.read(own)
    known = [*Options.model_fields, *Design.model_fields, *HierarchyDesign.model_fields]
    if unknown := [name for name in list(given)[:100] if name not in known]:
        raise InvalidInput(Problem("", unknown_name(name, known)) for name in unknown)
    if not options.field and options.format != "csv":
        raise _refused("field", "Name a field, such as lwr.n, or ask for format=csv.")
    return options, {name: value for name, value in given.items() if value}


def _submission(options: Options, inputs: Json) -> Submission:
    """Only the method and the checks that the field needs."""
    head = options.path[0] if options.path else None
    if head and head not in (*METHODS, *_SECTIONS):
        usual = [f"{method}.n" for method in METHODS]
        raise _refused("field", unknown_name(options.field or "", usual, "field"))
    hierarchy = head in HIERARCHY_METHODS or design_model(inputs) is HierarchyDesign
    implied: Json = {} if _SIMULATED & set(options.path) else {"simulations": 0}
    if head in SCENARIO_METHODS and not hierarchy:
        implied["methods"] = [head]
        if normal_name(inputs.get("confirm", "")) in SCENARIO_METHODS.keys() - {head}:
            inputs = inputs | {"confirm": None}
    kind = KINDS["hierarchy-designs" if hierarchy else "designs"]
    return kind.prepare(implied | inputs, decimal=options.decimal)


def _look_up(result: Json, path: list[str]) -> Any:
    """`methods.` and `details.` may be left out of the path."""
    value: Any = result.get("methods", {}) | result
    for depth, name in enumerate(path):
        if value is None:
            break
        if isinstance(value, list):
            value = {str(k): item for k, item in enumerate(value)}
        if not isinstance(value, dict) or not value:
            raise _refused("field", f"{'.'.join(path[:depth])} has no parts.")
        value = (value.get("details") or {}) | value
        if name not in value:
            raise _refused("field", unknown_name(name, value, "field"))
        value = value[name]
    return value


def _text(part: Any, comma: bool) -> str:
    if isinstance(part, str):
        return inert(part)
    return json.dumps(part) if isinstance(part, dict | list) else number_text(part, comma)


def _answer(job: Job, options: Options) -> str:
    comma = options.decimal == "comma"
    if not options.field:
        report = report_of(job.opened())
        tables = [None, *(table for _, table in report.titled_tables())]
        if (number := options.table or 0) >= len(tables):
            raise _refused("table", f"This must be at most {len(tables) - 1}, for this result.")
        return csv_text(report, comma, tables[number])
    value = _look_up(job.as_json(), options.path)
    if value is None:
        reasons = (note.message for note in job.opened().warnings if note.method == options.path[0])
        absent = f"{quoted(options.field)} has no value for these inputs."
        raise _refused("", " ".join([absent, *reasons]))
    if isinstance(value, dict):
        raise _refused("field", f"Add one of these to it: {'; '.join(value)}.")
    return ";".join(_text(part, comma) for part in (value if isinstance(value, list) else [value]))


def _start(request: Request) -> tuple[Job, Options]:
    site, (options, inputs) = site_of(request), _split(request)
    if options.id:
        if inputs:
            raise _refused("id", "A stored result cannot be given other inputs.")
        return site.find(options.id.lower()), options
    site.require_token(request, options.token)
    return site.jobs.submit(_submission(options, inputs))[0], options


def _uncached(text: str) -> Response:
    return PlainTextResponse(text, headers={"Cache-Control": "no-store"})


_PARAMETERS = [
    {
        "name": name,
        "in": "query",
        "description": f"{field.label}. {field.help}",
        "schema": {"type": "string"},
    }
    for name, field in (fields_of(Options) | fields_of(Design)).items()
]


@router.get(
    PATH,
    tags=["Spreadsheets"],
    response_class=PlainTextResponse,
    openapi_extra={"parameters": _PARAMETERS},
)
async def calculate(request: Request) -> Response:
    """One value as text, or the table as CSV. `PENDING …` and `ERROR: …` come with 200 too."""
    if only_looking(request):
        return await probe()
    try:
        job, options = await run_in_threadpool(_start, request)
        job = await site_of(request).wait(job, WAIT_SECONDS)
        if not job.finished:
            return _uncached(f"PENDING {job.progress:.0%} done. Change refresh= to ask again.")
        if job.status != "done":
            return _uncached(f"ERROR: {job.error or 'The job was cancelled.'}")
        text = await run_in_threadpool(_answer, job, options)
    except REFUSALS as error:
        return _uncached("ERROR: " + " ".join(map(str, problems_of(error))))
    media_type = "text/plain" if options.field else "text/csv"
    return Response(text, media_type=media_type, headers={"Cache-Control": "private, max-age=3600"})


@router.options(PATH, include_in_schema=False)
async def probe() -> Response:
    """LibreOffice sends HEAD and OPTIONS before each GET. Neither starts work."""
    return PlainTextResponse(
        "", headers={"Allow": "GET, HEAD, OPTIONS", "Cache-Control": "no-store"}
    )
