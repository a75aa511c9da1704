"""A database that is frozen, full or damaged is named, and nothing hangs or is lost."""

import contextlib
import random
import shutil
import tempfile
from pathlib import Path

import psycopg
import pytest

from tests.support.examples import INSTANT
from tests.support.needs import fill, small_disk
from tests.support.processes import command_line, customised, until


@pytest.mark.long
def test_a_frozen_postgres_gets_a_503_and_does_not_hold_up_a_stop(cluster, postgres, expected):
    worker, server, job = cluster.add_worker(2), cluster.server, cluster.start_design()
    cluster.busy_process(job)
    with postgres.frozen():
        # The timeouts are the promise: a request or a stop that hung would run into them.
        assert server.http.get("/healthz", timeout=20).status_code == 503
        reply = server.http.post("/api/v1/designs", json=INSTANT, timeout=20)
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "10")
        assert "The database is out of reach" in reply.text
    assert server.finish(job) == expected
    with postgres.frozen():
        for process in (server, worker):
            process.popen.terminate()
        assert [process.popen.wait(25) for process in (server, worker)] == [0, 0]
    assert "ERROR The database is out of reach (" in server.log


def _first_refusal(server):
    """Some jobs may still fit into pages that the database already has."""
    for k in range(300):
        reply = server.submit(INSTANT | {"name": random.Random(k).randbytes(100).hex()})
        if reply.status_code != 202:
            return reply
    return reply


@pytest.fixture(params=["sqlite", "postgresql"])
def on_a_small_disk(request, deploy, tmp_path):
    """A server, and the disk of its database."""
    with contextlib.ExitStack() as stack:
        if request.param == "sqlite":
            disk = stack.enter_context(small_disk(tmp_path / "data", 8))
            yield deploy(workers=1).server, disk
            return
        postgres, folder = request.getfixturevalue("postgres"), Path(tempfile.mkdtemp())
        stack.callback(shutil.rmtree, folder)
        folder.chmod(0o755)
        disk = stack.enter_context(small_disk(folder / "disk", 24))
        url = postgres.new_database(disk)
        yield deploy(workers=1, database_url=url).server, disk
        start, _, name = url.rpartition("/")
        with psycopg.connect(f"{start}/postgres", autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.mark.long
def test_a_full_disk_is_named_and_work_resumes_once_there_is_room(on_a_small_disk):
    server, disk = on_a_small_disk
    stored, under_way = server.run(INSTANT), server.submit(INSTANT | {"simulations": 500}).json()
    filler = fill(disk)
    refusal = _first_refusal(server)
    assert (refusal.status_code, "disk is full" in refusal.text) == (503, True)
    health = server.http.get("/healthz")
    assert (health.status_code, "disk is full" in health.text) == (503, True)
    assert "ERROR The database's disk is full" in server.log
    assert server.read(stored) == stored
    filler.unlink()
    until(server.is_ready)
    assert server.finish(under_way)["status"] == "done"


@pytest.mark.long
def test_no_room_for_an_upload_and_a_damaged_database_are_named(deploy, tmp_path):
    with small_disk(tmp_path / "temporary", 1) as disk:
        setting = f"import tempfile; tempfile.tempdir = {str(disk)!r}"
        server = deploy(workers=1, command=customised(tmp_path, setting)).server
        reply = server.submit({}, "analyses", bytes(5_000_000))
        assert (reply.status_code, "the disk is full" in reply.text) == (503, True)
        assert "temporary files cannot be used: the disk is full" in server.log
        server.stop()
    (server.data / "composize.sqlite3").write_bytes(b"x" * 5000)
    refused = command_line("serve", "--port", 0, "--data-dir", server.data)
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)
    assert "damaged, and needs restoring from a backup" in refused.stderr
