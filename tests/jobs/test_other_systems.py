"""Windows and macOS, as far as Linux can be made to behave like them."""

import contextlib
import os
import re
import signal
from pathlib import Path

import platformdirs.macos
import pytest

from composize.settings import Settings
from tests.jobs.conftest import Deployment
from tests.support.examples import INSTANT
from tests.support.needs import sample_file
from tests.support.processes import command_line, customised, is_alive, until

LIKE_WINDOWS = """
    import mimetypes, multiprocessing, os, socket, sys
    import billiard

    if "-c" not in sys.orig_argv:  # a spawned process is told its method, and only once
        for module in (multiprocessing, billiard):
            module.set_start_method("spawn")
    for name in ("fork", "nice", "sched_getaffinity"):
        delattr(os, name)
    mimetypes.init()
    for ending in (".js", ".css", ".svg"):  # as some programs leave the registry
        mimetypes.add_type("text/plain", ending)
    # There, SO_REUSEADDR shares a busy port, and another option keeps it to one program.
    socket.SO_EXCLUSIVEADDRUSE, socket.SO_REUSEADDR = socket.SO_KEEPALIVE, socket.SO_REUSEPORT
"""


@pytest.fixture(scope="module")
def site(postgres, redis_server, tmp_path_factory):
    command = customised(folder := tmp_path_factory.mktemp("windows"), LIKE_WINDOWS)
    settings = {"database_url": postgres.new_database(), "broker_url": redis_server.url}
    with contextlib.ExitStack() as stack:
        site = Deployment(stack, folder, command=command, **settings)
        site.command = command
        yield site


@pytest.mark.long
def test_a_worker_computes_without_fork_and_a_cancel_stops_its_chunk(site):
    worker, server = site.add_worker(), site.server
    job = server.submit({}, "analyses", sample_file("format.rds")).json()
    until(lambda: "NotRegistered" in worker.log or server.read(job)["status"] == "done")
    assert not re.findall("NotRegistered|ERROR", worker.log)
    process = site.make_one_chunk_endless(job := site.start_design())()
    server.cancel(job)
    until(lambda: not is_alive(process), 30)
    server.run(INSTANT)
    assert worker.stop(signal.SIGINT) == 0


@pytest.mark.long
def test_scripts_are_served_as_scripts_and_a_busy_port_is_not_shared(site):
    server = site.server
    served = {"js/forms.js": "text/javascript", "css/base.css": "text/css", "icon.svg": "image/svg"}
    for path, media_type in served.items():
        assert server.http.get(f"/static/{path}").headers["Content-Type"].startswith(media_type)
    port, command = server.url.rpartition(":")[2], ["timeout", "30", *site.command]
    second = command_line("serve", "--port", port, command=command, data_dir=server.data)
    assert "the port is in use" in second.stderr


def test_no_child_waits_on_its_standard_input(server):
    """On Windows, that would hang the loading of scipy."""
    server.run({}, "analyses", sample_file("trial.clean.csv"))
    assert {Path(f"/proc/{c.pid}/fd/0").readlink() for c in server.children} == {Path(os.devnull)}


def test_results_stay_where_an_earlier_release_put_them(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_DATA_HOME", raising=False)
    linux = tmp_path / ".local" / "share" / "composize"
    assert Settings().data_dir == linux
    monkeypatch.setattr(platformdirs, "PlatformDirs", platformdirs.macos.MacOS)
    assert Settings().data_dir == tmp_path / "Library" / "Application Support" / "composize"
    linux.mkdir(parents=True)
    (linux / "composize.sqlite3").touch()
    assert Settings().data_dir == linux
