"""Describe the routes from the input models, which the routes validate for themselves."""

from typing import Any, Literal

from fastapi import FastAPI
from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import models_json_schema

from composize.studies.chunks import Json
from composize.studies.design.presets import DESIGN_PRESETS
from composize.studies.hierarchy.presets import HIERARCHY_PRESETS, MR_CLEAN
from composize.studies.kinds import KINDS, Kind
from composize.studies.simulation.inputs import STUDY_PRESETS

_REFERENCE = "#/components/schemas/{model}"
_DESIGN = DESIGN_PRESETS["heart-failure"].inputs
_EXAMPLES: dict[str, Json] = {
    "designs": _DESIGN,
    "sweeps": {"design": _DESIGN, "vary": {"frailty_variance": [0.25, 0.5, 1]}},
    "tornadoes": {"design": _DESIGN},
    "solutions": {"design": _DESIGN | {"n": 500}, "unknown": "effect"},
    "hierarchy-designs": HIERARCHY_PRESETS["ecst-2"].inputs,
    "hierarchy-analyses": MR_CLEAN,
    "triplets": {"primary_rates": [1], "secondary_rates": [1], "censoring_rates": [2]},
    "studies": STUDY_PRESETS["orue-1"].inputs,
}


class JobWarning(BaseModel):
    method: str | None
    code: str
    message: str


class JobResult(BaseModel):
    """What every job has. Its kind adds the rest, which fills in as the job runs."""

    model_config = ConfigDict(extra="allow")

    id: str
    kind: str
    url: str = Field(description="The permanent page.")
    status: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    engine_version: str
    error: str | None
    warnings: list[JobWarning]
    cancel_token: str | None = Field(None, description="Only in the reply that started the job.")


class Fault(BaseModel):
    field: str
    loc: list[str]
    msg: str
    type: str


class Faults(BaseModel):
    detail: list[Fault]


def _operation(kind: Kind, verb: str, summary: str, **replies: str) -> dict[str, Any]:
    responses: dict[int, Json] = {
        int(code[1:]): {"description": text} for code, text in replies.items()
    }
    responses[422] = {"description": "Bad input, with every faulty field named", "model": Faults}
    responses.get(202, {})["model"] = JobResult
    return {
        "operation_id": f"{verb}_{kind.name}",
        "summary": summary,
        "response_model": JobResult,
        "responses": responses,
    }


def submission(kind: Kind) -> dict[str, Any]:
    content: Json = {}
    if kind.read_file:
        fields = kind.model.model_json_schema(ref_template=_REFERENCE)["properties"]
        file = {"type": "string", "format": "binary", "description": "CSV, TSV or xlsx."}
        content["multipart/form-data"] = {
            "schema": {"type": "object", "properties": {"file": file, **fields}}
        }
    if kind.name in _EXAMPLES:
        schema = {"$ref": _REFERENCE.format(model=kind.model.__name__)}
        content["application/json"] = {"schema": schema, "example": _EXAMPLES[kind.name]}
    operation = _operation(
        kind,
        "submit",
        "Submit a job, or get it if it exists",
        _202="Under way",
        _401="The access token is needed",
        _413="Too large",
        _429="The queue is full",
    )
    extra = {"requestBody": {"required": True, "content": content}, "security": [{}, {"token": []}]}
    return operation | {"openapi_extra": extra}


def reading(kind: Kind) -> dict[str, Any]:
    return _operation(kind, "read", "Read a job", _404="No such job")


def cancelling(kind: Kind) -> dict[str, Any]:
    return _operation(kind, "cancel", "Cancel a job", _403="Not its submitter", _404="No such job")


def add_input_schemas(app: FastAPI) -> None:
    generate = app.openapi

    def with_inputs() -> Json:
        document = generate()
        _, inputs = models_json_schema(
            [(kind.model, "validation") for kind in KINDS.values()], ref_template=_REFERENCE
        )
        document["components"]["schemas"] |= inputs["$defs"]
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return document

    app.openapi = with_inputs  # type: ignore[method-assign]
