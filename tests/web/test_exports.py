"""Every file holds the result, and a hostile name stays text everywhere."""

import csv
import html
import io
import re
import zipfile
from xml.etree import ElementTree

import docx
import openpyxl
import pytest

from tests.support.examples import INSTANT, NAMES, SIZES_ONLY
from tests.support.office import pdf_pages


@pytest.fixture(params=NAMES)
def named(server, request):
    return server.run(INSTANT | {"name": request.param})


def download(server, result, name):
    reply = server.http.get(f"{result['url']}/{name}")
    assert reply.status_code == 200
    assert re.fullmatch(
        r'attachment; filename="[a-z0-9-]+\.[a-z]+"', reply.headers["Content-Disposition"]
    )
    return reply.content


def test_a_name_stays_text_in_the_page_and_the_files(server, named):
    name = named["design"]["name"]
    page = server.http.get(named["url"]).text
    assert "<script>alert" not in page
    assert html.unescape(re.search("<h1>(.*)</h1>", page)[1]) == name

    (row,) = csv.DictReader(io.StringIO(download(server, named, "results.csv").decode("utf-8-sig")))
    assert row["name"] == ("'" + name if name.startswith("=") else name)
    for file in ("results.xlsx", "planning.xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(download(server, named, file)))
        assert {
            cell.data_type for sheet in book for row in sheet for cell in row if cell.value == name
        } == {"s"}
    assert (
        docx.Document(io.BytesIO(download(server, named, "report.docx"))).paragraphs[0].text == name
    )
    svg = ElementTree.fromstring(download(server, named, "chart-1.svg"))
    assert name in [element.text for element in svg.findall("{*}text")]
    assert not svg.findall(".//{*}script")
    assert download(server, named, "chart-1.png").startswith(b"\x89PNG")
    assert download(server, named, "chart-1.pdf").startswith(b"%PDF")


def test_the_workbook_has_inputs_results_curves_and_a_native_chart(server, heart_failure):
    content = download(server, heart_failure, "results.xlsx")
    book = openpyxl.load_workbook(io.BytesIO(content))
    assert book.sheetnames == ["Inputs", "Results", "Curves"]
    sizes = {row[0]: row[1] for row in book["Results"].iter_rows(values_only=True)}
    assert all(sizes[method] == entry["n"] for method, entry in heart_failure["methods"].items())
    assert b"scatterChart" in zipfile.ZipFile(io.BytesIO(content)).read("xl/charts/chart1.xml")


def test_the_word_report_renders_with_all_that_a_protocol_needs(server, heart_failure, tmp_path):
    text = " ".join(pdf_pages(download(server, heart_failure, "report.docx?method=jfm"), tmp_path))
    size, link = heart_failure["methods"]["jfm"]["n"], heart_failure["url"]
    for part in (
        "Wald test",
        f"A total of {size} patients",
        "Entered",
        "Default",
        "Checks by simulation",
        "Simulation report",
        "composize.design(**design)",
        "Orué",
        "Seed: 1",
        "Engine version",
        link,
    ):
        assert part in text


def test_derived_medians_are_shown_as_derived(server):
    result = server.run(
        INSTANT | {"median_death": None, "death_risk": "30%", "death_risk_time": 24}
    )
    median = f"{result['population']['derived']['median_death']:.4g} months"
    assert (
        f"<td>median_death</td><td>{median}</td><td>Derived</td>"
        in server.http.get(result["url"]).text
    )


@pytest.mark.long
def test_six_methods_take_two_tables_in_word(server):
    result = server.run(SIZES_ONLY | {"methods": "all"})
    content = server.http.get(f"{result['url']}/report.docx?method=lwyy").content
    document = docx.Document(io.BytesIO(content))
    headlines = [
        c.text.partition("\n")[0] for t in document.tables[:2] for c in t.rows[1].cells[1:]
    ]
    assert headlines == [str(entry["n"]) for entry in result["methods"].values()]
    assert len(document.tables[0].columns) == 4
    assert any("proportional rates model" in paragraph.text for paragraph in document.paragraphs)


def test_each_part_of_a_split_table_in_word_says_which_row_is_which(server, heart_failure):
    document = docx.Document(io.BytesIO(download(server, heart_failure, "report.docx")))
    headers = [[cell.text for cell in table.rows[0].cells] for table in document.tables]
    assert len(headers[0]) == 5  # the four methods stay side by side
    checks = [header[:3] for header in headers if header[1] == "At"]
    assert checks == [["Method", "At", "Patients"]] * 2
