"""The forms that ask something of a design: a sweep, a tornado chart, or an unknown."""

import json
from collections.abc import Callable

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from composize.jobs.store import Job
from composize.reports.fields import fields_of, without_defaults
from composize.resources import templates
from composize.studies.chunks import Json
from composize.studies.design.inputs import Design
from composize.studies.inputs import InvalidInput, Problem
from composize.studies.kinds import KINDS, Kind
from composize.studies.planning.solve import UNKNOWN_LABELS
from composize.studies.planning.sweep import VARIABLE
from composize.studies.planning.tornado import default_ranges
from composize.web.bodies import Fields, read_form, read_json
from composize.web.errors import REFUSALS, problems_of
from composize.web.forms import FormState
from composize.web.render import page
from composize.web.site import site_of
from composize.web.submitting import start_and_show, with_status_of

router = APIRouter(include_in_schema=False)
_FIELDS = fields_of(Design)
templates.globals.update(
    variable_inputs={name: _FIELDS[name].label for name in VARIABLE}, unknown_labels=UNKNOWN_LABELS
)


def _five_between(low: float, high: float) -> list[float]:
    return [float(f"{low + (high - low) * k / 4:.3g}") for k in range(5)]


def question_state(job: Job) -> FormState | None:
    """The three forms' values, for a job that has a design or suggests one."""
    result, suggested = job.result, job.result.get("suggested_design")
    if not (suggested or job.kind.name in ("designs", *_QUESTIONS)):
        return None
    design = suggested or result["design"]
    ranges = (
        result.get("suggested_ranges")
        or result.get("ranges")
        or default_ranges(Design.restore(design))
    )
    axes = (
        [name for name in ("hr_recurrent", "hr_death") if name in ranges]
        if suggested
        else list(ranges)[:1]
    )
    vary = result.get("vary") or {name: _five_between(*ranges[name]) for name in axes}
    values: Fields = {
        "design": json.dumps(without_defaults(Design, design)),
        "n": design.get("n"),
        "unknown": result.get("unknown"),
    }
    for k, (name, listed) in enumerate(vary.items()):
        values |= {f"vary.{k}": name, f"values.{k}": listed}
    for name, (low, high) in ranges.items():
        values |= {f"low.{name}": low, f"high.{name}": high}
    return FormState(values)


def _sweep(values: Fields, design: Json) -> Json:
    chosen = [
        (str(values[f"vary.{k}"]), values.get(f"values.{k}", ""))
        for k in (0, 1)
        if values.get(f"vary.{k}")
    ]
    if len(dict(chosen)) < len(chosen):
        raise InvalidInput([Problem("vary", "Choose two different inputs.")])
    return {"design": design, "vary": dict(chosen)}


def _tornado(values: Fields, design: Json) -> Json:
    ends = {name: [values.get(f"{end}.{name}", "") for end in ("low", "high")] for name in VARIABLE}
    return {"design": design, "ranges": {name: pair for name, pair in ends.items() if any(pair)}}


def _solution(values: Fields, design: Json) -> Json:
    return {"design": design | {"n": values.get("n")}, "unknown": values.get("unknown")}


_QUESTIONS: dict[str, Callable[[Fields, Json], Json]] = {
    "sweeps": _sweep,
    "tornadoes": _tornado,
    "solutions": _solution,
}


def _submit(request: Request, kind: Kind, values: Fields) -> Response:
    try:
        site_of(request).require_token(request)
        design = read_json(str(values.get("design")), "design")
        inputs = _QUESTIONS[kind.name](values, design if isinstance(design, dict) else {})
        return start_and_show(request, kind.prepare(inputs))
    except REFUSALS as error:
        return with_status_of(
            error,
            page(
                request, "question.html", kind=kind, question=FormState(values, problems_of(error))
            ),
        )


def _add_form(kind: Kind) -> None:
    @router.post(f"/{kind.prefix}")
    async def submit(request: Request) -> Response:
        return await run_in_threadpool(_submit, request, kind, (await read_form(request)).fields)


for _name in _QUESTIONS:
    _add_form(KINDS[_name])
