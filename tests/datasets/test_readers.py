"""A file that takes too much memory or time, or crashes its reader, costs only its own request."""

import io
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import xlsxwriter

from composize.kinds.observed import readers
from composize.plans.inputs import InvalidInput
from tests.support.needs import sample_file
from tests.support.processes import IdleServer, until
from tests.support.writers import crowded_csv

LISTED = {"event_times": "event_times"}


def repeated_note():
    """2 MB, which a reader makes 3.2 GB."""
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        sheet, note = book.add_worksheet(), "x" * 32_000
        sheet.write_row(0, 0, ["id", "note"])
        for k in range(1, 100_001):
            sheet.write_string(k, 1, note)
    return buffer.getvalue()


@pytest.mark.long
def test_greedy_files_do_not_take_the_servers_memory(tmp_path):
    with IdleServer(tmp_path, workers=1) as server:
        reply = server.submit({}, "analyses", repeated_note())
        assert (reply.status_code, "memory than the limit of 2 GB" in reply.text) == (413, True)
        server.run({}, "analyses", sample_file("trial.clean.csv"))  # its reader has no cap

        web = psutil.Process(server.popen.pid)
        web.rlimit(resource.RLIMIT_DATA, (web.memory_info().data + 250 * 2**20,) * 2)
        fields = LISTED | {"id": "id", "arm": "arm", "time": "futime", "death": "death"}
        files = {"file": crowded_csv(25_000)}
        assert "12,500" in server.http.post("/analyse/understood", data=fields, files=files).text
        assert server.submit(LISTED, "analyses", files["file"]).status_code == 202


@pytest.mark.long
def test_a_reader_that_crashes_costs_only_its_request(server):
    server.run({}, "analyses", sample_file("trial.clean.csv"))
    waiting = {reader: reader.cpu_times().user for reader in server.running("prepare_to_read")}
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(server.submit, LISTED, "analyses", crowded_csv(25_000))
        busy = until(lambda: [r for r, used in waiting.items() if r.cpu_times().user > used + 0.2])
        busy[0].send_signal(signal.SIGSEGV)
    assert (reply.result().status_code, "could not be read" in reply.result().text) == (422, True)
    assert server.run({}, "analyses", sample_file("format.rds"))["data"]["patients"] == 40


@pytest.mark.long
def test_a_reader_that_hangs_is_stopped(monkeypatch):
    monkeypatch.setattr(readers, "MAX_READER_SECONDS", 0.2)
    with pytest.raises(InvalidInput, match="still being read"):
        readers.read_apart(time.sleep, 100)


def test_a_bug_in_a_reader_is_reported_without_the_data_that_it_quotes():
    with pytest.raises(RuntimeError, match="raised ValueError") as raised:
        readers.read_apart(float, "Secret-7")
    assert "Secret-7" not in str(raised.value)
