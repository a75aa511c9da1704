import json
import socket
import subprocess

import pytest

from composize.stats.simulate import Simulator
from composize.stats.trial import Arms
from tests.support import layouts, writers
from tests.support.examples import INSTANT, SCENARIO, patients_of
from tests.support.needs import long
from tests.support.processes import COMPOSIZE, clean_environment


def composize(*words, **settings):
    command = [*COMPOSIZE, *map(str, words)]
    return subprocess.run(
        command, capture_output=True, text=True, env=clean_environment(**settings)
    )


def test_design_from_a_file_with_overrides(tmp_path, server):
    file = tmp_path / "design.json"
    file.write_text(json.dumps(INSTANT), "utf-8-sig")
    assert "Schoenfeld: 592 (296 treated, 296 control)" in composize("design", file).stdout
    result = json.loads(composize("design", file, "--json", "Power=90%").stdout)
    assert result == server.run(INSTANT | {"power": 0.9})


def test_analyse(tmp_path):
    trial = tuple(map(patients_of, Simulator(SCENARIO).trial(Arms(100, 100), 1)))
    (patients, events), _ = layouts.two_tables(trial)
    (tmp_path / "a").write_bytes(writers.xpt(patients | {"site": [k % 2 for k in patients["id"]]}))
    (tmp_path / "b").write_bytes(writers.text(events))
    words = (f"events_file={tmp_path / 'b'}", "recurrence_value=admission", "strata=site")
    output = composize("analyse", tmp_path / "a", *words).stdout
    for shown in ("LWR, stratified", "Frailty variance", "LWYY, recurrences"):
        assert shown in output


@pytest.mark.parametrize(
    ("words", "settings", "cause"),
    [
        (["design", "hr_deth=1"], {}, "Did you mean hr_death?"),
        (["design", "absent.json"], {}, "absent.json: there is no such file"),
        (["worker"], {}, "COMPOSIZE_BROKER_URL"),
        (["--port", "0"], {"lease_seconds": "soon"}, "COMPOSIZE_LEASE_SECONDS: This must be a num"),
        long(["--port", "0"], {"database_url": "mysql://user:secret@localhost/x"}, "postgresql://"),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(words, settings, cause):
    result = composize(*words, **settings)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
    assert "secret" not in result.stderr


@pytest.mark.long
def test_a_busy_port_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "Cannot listen" in composize("serve", "--port", busy.getsockname()[1]).stderr
