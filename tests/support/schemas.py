"""Hold replies to the server's own OpenAPI document."""

import functools

import jsonschema

from composize.kinds.registry import KINDS


@functools.cache
def _document(server):
    return server.http.get("/openapi.json").json()


def result_schemas(server):
    """Those of results and their parts, by name. The inputs' are closed, and these are open."""
    schemas = _document(server)["components"]["schemas"]
    return {
        name: schema
        for name, schema in schemas.items()
        if "additionalProperties" not in schema and not name.startswith(("Fault", "HTTP", "Valid"))
    }


def schema_faults(server, reply):
    """A field that the document does not name counts as a fault."""
    document, kind = _document(server), KINDS[reply["kind"]]
    closed = {n: s | {"additionalProperties": False} for n, s in result_schemas(server).items()}
    answer = document["paths"][f"/api/v1/{kind.name}/{{id}}"]["get"]["responses"]["200"]
    schema = answer["content"]["application/json"]["schema"]
    schema = schema | {"components": {"schemas": document["components"]["schemas"] | closed}}
    faults = jsonschema.Draft202012Validator(schema).iter_errors(reply)
    return [f"{fault.json_path}: {fault.message[:200]}" for fault in faults]
