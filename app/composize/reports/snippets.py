"""Formulas and calls that reproduce a result, ready to paste. Users' text is quoted in each."""

import json
import pprint
import shlex
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

from composize.reports.fields import without_defaults
from composize.reports.formats import as_typed
from composize.reports.pages.standing import any_corrected, size_field
from composize.studies.chunks import Json
from composize.studies.kinds import Kind

_TOKEN = "YOUR_TOKEN"
_BEARER = f"Bearer {_TOKEN}"
_PYTHON_HEADERS = f", headers={{'Authorization': '{_BEARER}'}}"
_LONGEST_STRING, _LONGEST_URL = 250, 2048  # in an Excel formula
_HEADLINES = {
    "analyses": "win_ratio.lwr.win_ratio",
    "hierarchy-analyses": "win_ratio",
    "studies": "estimators.lwr.power",
    "triplets": "intransitivity.types.cyclic",
    "sweeps": "cells.0.methods.{}.n",
    "tornadoes": "base.methods.{}.n",
    "solutions": "methods.{}.power",
}


class Snippet(NamedTuple):
    label: str
    code: str
    note: str = ""


def _flat(value: Any) -> str:
    nested = isinstance(value, list) and isinstance(value[0], dict)
    return (
        json.dumps(value, separators=(",", ":")) if nested else as_typed(value).replace("; ", ";")
    )


def _calculation(result: Json, inputs: Json, server: str, guarded: bool) -> tuple[str, str]:
    """The address of the whole table, and of one headline value.

    A design is recalculated from its inputs, so that they can be edited. Other kinds are read.
    """
    method = (result.get("design", {}).get("methods") or ["yu_ganju"])[-1]
    headline = _HEADLINES.get(result["kind"], "").format(method) or size_field(result, method)
    sent = {name: _flat(v) for name, v in inputs.items() if name not in ("name", "simulations")}
    if any_corrected(result):
        sent["simulations"] = str(result["design"]["simulations"])
    query = urlencode(sent | ({"token": _TOKEN} if guarded else {}), quote_via=quote)
    if result["kind"] in _HEADLINES or len(server + query) > _LONGEST_URL - 100:
        query = f"id={result['id']}"
    base = f"{server}/api/v1/calculate?{query}"
    return f"{base}&format=csv", f"{base}&field={headline.removeprefix('methods.')}"


def _formula_text(text: str) -> str:
    pieces = (
        text[k : k + _LONGEST_STRING].replace('"', '""')
        for k in range(0, len(text), _LONGEST_STRING)
    )
    return "&".join(f'"{piece}"' for piece in pieces)


def _spreadsheets(table: str, value: str) -> list[Snippet]:
    fetch = f"WEBSERVICE({_formula_text(value)})"
    formula = '=IFERROR(NUMBERVALUE({0}{1}"."){1}{0})'
    return [
        Snippet(
            "Excel",
            formula.format(fetch, ","),
            "Desktop Excel for Windows. Change field= for another figure.",
        ),
        Snippet("LibreOffice", formula.format(fetch, ";")),
        Snippet(
            "Google Sheets",
            f"=IMPORTDATA({_formula_text(table)})",
            "Google fetches this itself, so the server must be reachable from the internet.",
        ),
        Snippet(
            "Power Query",
            f'= Table.PromoteHeaders(Csv.Document(Web.Contents("{table}"), [Encoding = 65001]))',
        ),
    ]


class _Body(NamedTuple):
    """One request body, as each of the three clients writes it."""

    inputs: Json
    curl: list[str]
    python: str
    r: str
    note: str = ""


def _json_body(inputs: Json) -> _Body:
    text = json.dumps(inputs)
    curl = ["-H", "Content-Type: application/json", "-d", text]
    r = f'req_body_raw({json.dumps(text)}, "application/json")'
    return _Body(inputs, curl, "json=inputs", r)


def _upload_body(inputs: Json) -> _Body:
    fields = {name: _flat(value) for name, value in inputs.items()}
    curl, r = ["-F", "file=@trial.csv"], ['file = curl::form_file("trial.csv")']
    for name, value in fields.items():
        curl += ["--form-string", f"{name}={value}"]
        r.append(f"{name} = {json.dumps(value, ensure_ascii=False)}")
    python = "data=inputs, files={'file': open('trial.csv', 'rb')}"
    note = "Put your own file in place of trial.csv."
    return _Body(fields, curl, python, f"req_body_multipart({', '.join(r)})", note)


def _calls(url: str, body: _Body, guarded: bool) -> list[Snippet]:
    curl = ["curl", "-sS", url, *["-H", f"Authorization: {_BEARER}"] * guarded, *body.curl]
    python = (
        f"import requests\n\ninputs = {pprint.pformat(body.inputs, sort_dicts=False)}\n"
        f"result = requests.post({url!r}, {body.python}{_PYTHON_HEADERS * guarded}).json()"
    )
    steps = [f"request({json.dumps(url)})", *[f'req_auth_bearer_token("{_TOKEN}")'] * guarded]
    pipe = " |>\n  ".join([*steps, body.r, "req_perform()", "resp_body_json()"])
    return [
        Snippet("curl", shlex.join(curl), body.note),
        Snippet("Python", python, body.note),
        Snippet("R", f"library(httr2)\n\nresult <- {pipe}", body.note),
    ]


def snippets(
    kind: Kind, result: Json, all_inputs: Json, server: str, guarded: bool
) -> list[Snippet]:
    """`guarded` says that the service asks for a token. The token itself is never shown."""
    inputs = without_defaults(kind.model, all_inputs)
    body = _upload_body if kind.read_file and "treated_counts" not in inputs else _json_body
    url = f"{server}/api/v1/{kind.name}?wait=60"
    return [
        *_spreadsheets(*_calculation(result, inputs, server, guarded)),
        *_calls(url, body(inputs), guarded),
    ]
