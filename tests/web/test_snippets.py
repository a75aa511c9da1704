"""The copied formulas and calls reproduce a result, whatever its texts hold."""

import csv
import html
import io
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.examples import INSTANT, NAMES
from tests.support.needs import program

ARM, COLUMN = "Drug A; 10 mg", 'Age, years; "at entry"'


def snippets(server, result):
    found = re.findall(
        r"<h3>([^<]+)</h3>\s*<button.*?<code[^>]*>(.*?)</code>",
        server.http.get(result["url"]).text,
        re.S,
    )
    return {label: html.unescape(code) for label, code in found}


def curl(code, folder):
    program("curl")
    return subprocess.check_output(code["curl"], shell=True, cwd=folder)


def powershell(code, folder):
    """Only what it pipes to curl. In a here-string, no character is special but its last line."""
    piped = re.fullmatch(r"[^\n]+\n\$result = @'\n(.*?)\n['‘’]@([^\n]*)", code["PowerShell"], re.S)
    assert piped[2] == " | curl.exe -sS -K - | ConvertFrom-Json"
    text = (piped[1] + "\n").replace("\n", "\r\n").encode()
    return subprocess.check_output([program("curl"), "-sS", "-K", "-"], input=text, cwd=folder)


def python(code, folder):
    script = f"{code['Python']}\nimport json\nprint(json.dumps(result))"
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder)


def r(code, folder):
    if subprocess.run([program("Rscript"), "-e", "library(httr2)"], capture_output=True).returncode:
        pytest.skip("R has no httr2")
    script = f"{code['R']}\ncat(resp_body_string(last_response()))"
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    return subprocess.check_output(
        ["Rscript", "-"], input=script.encode(), cwd=folder, env=environment
    )


@pytest.fixture(scope="module")
def pilot(server):
    """A result, and the file that it came from."""
    rows = [["id", "time", "status", "arm", COLUMN]]
    rows += [
        [k, 5 + k, int(k % 3 == 0), ARM if k % 2 else "Placebo", 50 + k % 7] for k in range(30)
    ]
    csv.writer(text := io.StringIO()).writerows(rows)
    options = {"treated": ARM, "covariates": [COLUMN, ""], "name": NAMES[2], "models": "win_ratio"}
    return server.run(options, "analyses", text.getvalue().encode()), text.getvalue()


@pytest.mark.parametrize("client", [curl, powershell, python, r])
def test_each_call_reproduces_a_design_and_an_analysis(client, server, pilot, tmp_path):
    (tmp_path / "trial.csv").write_text(pilot[1])
    for result in (server.run(INSTANT | {"name": " ".join(NAMES)}), pilot[0]):
        assert json.loads(client(snippets(server, result), tmp_path)) == result
    assert [path.name for path in tmp_path.iterdir()] == ["trial.csv"]


def fetched(server, formula):
    return server.http.get(re.search(r'"(http[^"]+)"', formula.replace('"&"', ""))[1]).text


def test_each_formula_fetches_the_size(server):
    code = snippets(server, server.run(INSTANT | {"name": NAMES[2]}))
    for label in ("Excel", "LibreOffice", "Google Sheets", "Power Query"):
        assert "592" in fetched(server, code[label])


def test_power_query_gets_one_table_of_an_analysis_under_its_header(server, pilot):
    counts = {"treated_counts": [10, 20], "control_counts": [20, 10], "better": "higher"}
    for result in (pilot[0], server.run(counts, "hierarchy-analyses")):
        formula = snippets(server, result)["Power Query"]
        header, *rows = csv.reader(io.StringIO(fetched(server, formula)))
        assert {len(row) for row in rows} == {len(header)}
        ratio = result["win_ratio"]["lwr"]["win_ratio"] if result is pilot[0] else 4
        assert float(rows[0][header.index("Win ratio")]) == pytest.approx(ratio)
    assert "ERROR: table: This must be at most" in fetched(
        server, formula.replace("table=", "table=9")
    )
