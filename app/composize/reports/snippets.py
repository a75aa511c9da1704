"""Formulas and calls that reproduce a result, ready to paste. Users' text is quoted in each."""

import json
import pprint
import shlex
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

from composize.formats import as_typed, listed
from composize.kinds.observed.uploads import SECOND_FILE
from composize.kinds.questions.cells import QuestionResult
from composize.kinds.registry import Kind
from composize.methods.registry import methods_of
from composize.plans.records import Json
from composize.plans.results import Result
from composize.reports.document import Report
from composize.reports.fields import without_defaults
from composize.reports.pages.common import Sized
from composize.reports.pages.preference import by_preference

_TOKEN = "YOUR_TOKEN"
_BEARER = f"Bearer {_TOKEN}"
_PYTHON_HEADERS = f", headers={{'Authorization': '{_BEARER}'}}"
_LONGEST_STRING, _LONGEST_URL = 250, 2048  # in an Excel formula
_CHECKING = ("simulations", "confirm")
_HEADLINES = {
    "analyses": "win_ratio.lwr.win_ratio",
    "hierarchy-analyses": "win_ratio",
    "studies": "estimators.lwr.power",
    "triplets": "intransitivity.types.cyclic",
    "sweeps": "cells.0.methods.{}.n",
    "tornadoes": "base.methods.{}.n",
    "stress-tests": "scenarios.0.methods.{}.power",
    "solutions": "methods.{}.power",
}


class Snippet(NamedTuple):
    label: str
    code: str
    note: str = ""


def _flat(value: Any) -> str:
    if isinstance(value, list) and isinstance(value[0], dict):
        return json.dumps(value, separators=(",", ":"))
    if not isinstance(value, list):
        return as_typed(value)
    parts = list(map(as_typed, value))
    if any(mark in part for part in parts for mark in ";,["):  # such as a column named "Age, years"
        return json.dumps(parts, ensure_ascii=False)
    return ";".join(parts)


def size_field(result: Sized, method: str) -> str:
    """What a spreadsheet asks for. The formula's size is quicker, and will do unless corrected."""
    entry = result.methods.get(method)
    return f"{method}.recommended.n" if entry and entry.corrected else f"{method}.n"


def checking_inputs(result: Sized) -> list[str]:
    """Those that a spreadsheet must send too, for a size that a check has corrected."""
    corrected = any(entry.corrected for entry in result.methods.values())
    return [name for name in _CHECKING if corrected and getattr(result.design, name) is not None]


def _calculation(result: Result, inputs: Json, server: str, guarded: bool) -> tuple[str, str]:
    """The address of the whole table, and of one headline value.

    A design is recalculated from its inputs, so that they can be edited. Other kinds are read.
    """
    methods = methods_of(result.design) if isinstance(result, Sized | QuestionResult) else []
    method = by_preference(result, methods)[-1].name if methods else ""
    unsent = ("name", *_CHECKING)
    sent = {name: _flat(v) for name, v in inputs.items() if name not in unsent}
    if isinstance(result, Sized):
        headline = size_field(result, method)
        sent |= {name: str(getattr(result.design, name)) for name in checking_inputs(result)}
    else:
        headline = _HEADLINES[result.kind].format(method)
    query = urlencode(sent | ({"token": _TOKEN} if guarded else {}), quote_via=quote)
    if result.kind in _HEADLINES or len(server + query) > _LONGEST_URL - 100:
        query = f"id={result.id}"
    base = f"{server}/api/v1/calculate?{query}"
    return f"{base}&format=csv", f"{base}&field={headline.removeprefix('methods.')}"


def _formula_text(text: str) -> str:
    starts = range(0, len(text), _LONGEST_STRING)
    pieces = (text[k : k + _LONGEST_STRING].replace('"', '""') for k in starts)
    return "&".join(f'"{piece}"' for piece in pieces)


def _power_query(table: str, report: Report) -> Snippet:
    """It takes the first row for the header, so it is given one table, with no title above it."""
    note = ""
    if not report.data and (tables := report.titled_tables()):
        wins = (k for k, (_, each) in enumerate(tables, 1) if "Win ratio" in each.header)
        table += f"&table={next(wins, 1)}"
        note = f"Change table= for another of this page's tables, from 1 to {len(tables)}."
    query = f'= Table.PromoteHeaders(Csv.Document(Web.Contents("{table}"), [Encoding = 65001]))'
    return Snippet("Power Query", query, note)


def _spreadsheets(table: str, value: str, report: Report) -> list[Snippet]:
    fetch = f"WEBSERVICE({_formula_text(value)})"
    formula = '=IFERROR(NUMBERVALUE({0}{1}"."){1}{0})'
    excel = "Desktop Excel for Windows. Change field= for another figure."
    google = "Google fetches this itself, so the server must be reachable from the internet."
    return [
        Snippet("Excel", formula.format(fetch, ","), excel),
        Snippet("LibreOffice", formula.format(fetch, ";")),
        Snippet("Google Sheets", f"=IMPORTDATA({_formula_text(table)})", google),
        _power_query(table, report),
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


def _upload_body(inputs: Json, files: dict[str, str]) -> _Body:
    fields = {name: _flat(value) for name, value in inputs.items()}
    curl = [word for name, path in files.items() for word in ("-F", f"{name}=@{path}")]
    r = [f'{name} = curl::form_file("{path}")' for name, path in files.items()]
    for name, value in fields.items():
        curl += ["--form-string", f"{name}={value}"]
        r.append(f"{name} = {json.dumps(value, ensure_ascii=False)}")
    opened = ", ".join(f"'{name}': open('{path}', 'rb')" for name, path in files.items())
    note = f"Put your own in place of {listed(list(files.values()))}."
    python = f"data=inputs, files={{{opened}}}"
    return _Body(fields, curl, python, f"req_body_multipart({', '.join(r)})", note)


def _powershell(url: str, options: list[str]) -> str:
    """Its versions quote a program's arguments differently, so curl reads them from a pipe."""

    def line(option: str, value: str) -> str:
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return f'{option} "{escaped}"'

    lines = map(line, ["--url", *options[::2]], [url, *options[1::2]])
    encoding = "$OutputEncoding = [Console]::OutputEncoding = [Text.UTF8Encoding]::new($false)"
    return "\n".join(
        [encoding, "$result = @'", *lines, "'@ | curl.exe -sS -K - | ConvertFrom-Json"]
    )


def _calls(url: str, body: _Body, guarded: bool) -> list[Snippet]:
    options = [*["-H", f"Authorization: {_BEARER}"] * guarded, *body.curl]
    python = (
        f"import requests\n\ninputs = {pprint.pformat(body.inputs, sort_dicts=False)}\n"
        f"result = requests.post({url!r}, {body.python}{_PYTHON_HEADERS * guarded}).json()"
    )
    steps = [f"request({json.dumps(url)})", *[f'req_auth_bearer_token("{_TOKEN}")'] * guarded]
    pipe = " |>\n  ".join([*steps, body.r, "req_perform()", "resp_body_json()"])
    return [
        Snippet(
            "curl",
            shlex.join(["curl", "-sS", url, *options]),
            f"For Linux and macOS. {body.note}".strip(),
        ),
        Snippet("PowerShell", _powershell(url, options), body.note),
        Snippet("Python", python, body.note),
        Snippet("R", f"library(httr2)\n\nresult <- {pipe}", body.note),
    ]


def snippets(
    kind: Kind, result: Result, report: Report, given: Json, server: str, guarded: bool
) -> list[Snippet]:
    """`guarded` says that the service asks for a token. The token itself is never shown."""
    inputs = without_defaults(kind.model.restore(given))
    files = {"file": "trial.csv"} if kind.read_file and "treated_counts" not in inputs else {}
    if SECOND_FILE in (getattr(result, "reading", None) or ()):
        files["events_file"] = "events.csv"
    body = _upload_body(inputs, files) if files else _json_body(inputs)
    calls = _calls(f"{server}/api/v1/{kind.name}?wait=60", body, guarded)
    return [*_spreadsheets(*_calculation(result, inputs, server, guarded), report), *calls]
