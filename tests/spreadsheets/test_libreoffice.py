"""Real LibreOffice recalculates the downloaded planning workbook against the running server."""

import html
import io
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import openpyxl
import pytest

from tests.support.examples import SIZES_ONLY
from tests.support.needs import program
from tests.support.processes import free_port

SYSTEM_PYTHON = "/usr/bin/python3"
PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Common/Security/Scripting">
<prop oor:name="SecureURL" oor:op="fuse"><value><it>{folder}</it></value></prop></item>
<item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale" oor:op="fuse"><value>{locale}</value></prop></item>
</oor:items>"""


def recalculated(workbook, locale, cells):
    office, folder, port = program("soffice"), workbook.parent, free_port()
    if subprocess.run([program(SYSTEM_PYTHON), "-c", "import uno"]).returncode:
        pytest.skip("python3-uno is not installed")
    settings = folder / "profile" / "user" / "registrymodifications.xcu"
    settings.parent.mkdir(parents=True)
    settings.write_text(PROFILE.format(folder=folder.as_uri(), locale=locale))
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    listen = f"--accept=socket,host=127.0.0.1,port={port};urp;"
    with subprocess.Popen(
        [office, profile, "--headless", "--norestore", listen], process_group=0
    ) as running:
        try:
            script = Path(__file__).with_name("recalculate.py")
            command = [SYSTEM_PYTHON, script, str(port), workbook.as_uri(), cells]
            return json.loads(subprocess.check_output(command, timeout=180))
        finally:
            os.killpg(running.pid, signal.SIGKILL)


@pytest.mark.parametrize(("locale", "half"), [("en-US", "0.5"), ("de-DE", "0,5")])
def test_the_cells_equal_the_api(server, heart_failure, tmp_path, locale, half):
    content = server.http.get(f"{heart_failure['url']}/planning.xlsx").content
    # Saving through openpyxl drops the stored values, so every number below has to be fetched.
    book = openpyxl.load_workbook(io.BytesIO(content))
    sheet, changes = book.active, {"hr_recurrent": 0.625, "median_recurrent": 3.125, "power": 0.9}
    for name, first, second, third in zip(*(sheet[row] for row in (8, 9, 10, 11)), strict=True):
        if name.value and not name.value.endswith(".n"):
            second.value = changes.get(name.value, first.value)
            third.value = -1 if name.value == "hr_death" else first.value
    pasted = html.unescape(
        re.search('id="snippet-1">(.*?)<', server.http.get(heart_failure["url"]).text)[1]
    )
    sheet["B13"] = re.sub("WEBSERVICE|NUMBERVALUE", r"_xlfn.\g<0>", pasted).replace(
        "lwr.n", "lwr.n_unrounded"
    )
    sheet["C13"] = '=1/2&""'
    book.save(tmp_path / "planning.xlsx")

    for method in heart_failure["methods"]:  # so that no cell is still pending on a busy machine
        for row in ({}, changes):
            server.calculate(SIZES_ONLY | row | {"name": "", "field": f"{method}.n"})

    first, second, third, blank, extra = recalculated(tmp_path / "planning.xlsx", locale, "B9:E13")
    assert extra[:2] == [pytest.approx(heart_failure["methods"]["lwr"]["n_unrounded"]), half]
    assert first == [entry["n"] for entry in heart_failure["methods"].values()]
    assert second == [entry["n"] for entry in server.run(SIZES_ONLY | changes)["methods"].values()]
    assert third[0].startswith("ERROR: hr_death")
    assert blank == [""] * 4
