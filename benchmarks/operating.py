"""What an operator plans with: how much one web process can schedule, and a reader's memory."""

import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import psutil
import psycopg

from benchmarks.measure import Row, duration
from benchmarks.service import megabytes, peaks_of_readers, warm_server
from tests.support import writers
from tests.support.examples import HEART_FAILURE, SIZES_ONLY
from tests.support.processes import Postgres, Process, Redis, Server, Worker

_CLIENTS = 4
# Each cell is a chunk that works out one closed formula.
_GRID = {"win_ratio": [1.1 + k / 50 for k in range(15)], "ties": [k / 50 for k in range(15)]}


def _cpu_seconds(process: Process, with_children: bool) -> float:
    own = psutil.Process(process.popen.pid)
    total = sum(own.cpu_times()[: 4 if with_children else 2])
    for child in process.children if with_children else ():
        with contextlib.suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return total


def _chunks_so_far(server: Server) -> int:
    with psycopg.connect(server.database_url) as connection:
        return connection.execute("SELECT last_value FROM chunks_id_seq").fetchall()[0][0]


def _measured(
    server: Server, postgres: Postgres, worker: Worker, run: Callable[[int], Any], jobs: range
) -> dict[str, float]:
    """Seconds for each chunk: on the clock, and of each part's processor time."""

    def reading() -> dict[str, float]:
        return {
            "clock": time.perf_counter(),
            "web": _cpu_seconds(server, False),
            "postgres": _cpu_seconds(postgres, True),
            "claiming": _cpu_seconds(worker, False),
            "worker": _cpu_seconds(worker, True),
        }

    chunks, before = _chunks_so_far(server), reading()
    with ThreadPoolExecutor(_CLIENTS) as pool:
        list(pool.map(run, jobs))
    after, chunks = reading(), _chunks_so_far(server) - chunks
    return {part: (after[part] - before[part]) / chunks for part in after}


def scheduling() -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = stack.enter_context(Postgres())
        settings: dict[str, Any] = {
            "database_url": postgres.new_database(),
            "broker_url": stack.enter_context(Redis(folder)).url,
        }
        server = stack.enter_context(Server(folder, **settings))
        worker = stack.enter_context(Worker(folder, 4, **settings))

        def medians(run: Callable[[int], Any], jobs: int) -> dict[str, float]:
            rounds = [range(2 + k * jobs, 2 + (k + 1) * jobs) for k in range(3)]
            runs = [_measured(server, postgres, worker, run, each) for each in rounds]
            return {part: statistics.median(found[part] for found in runs) for part in runs[0]}

        empty = medians(lambda k: server.run({"design": {"seed": k}, "vary": _GRID}, "sweeps"), 12)
        yield Row("Near-empty chunks scheduled", f"{1 / empty['clock']:.0f} a second", "", "–")
        empty["chunk"] = empty["worker"] - empty["claiming"]
        parts = {"web": "the web process", "postgres": "PostgreSQL", "claiming": "claiming it"}
        parts["chunk"] = "the chunk itself"
        costs = ", ".join(f"{duration(empty[part])} in {name}" for part, name in parts.items())
        yield Row("Processor time for each", costs, "", "–")
        for name, inputs in (("with checks", HEART_FAILURE), ("sizes only", SIZES_ONLY)):
            real = medians(lambda k, i=inputs: server.run(i | {"seed": k}), _CLIENTS)
            figure = (
                f"{duration(real['worker'])} in a worker and {duration(real['web'])} in the web"
                f" process: {real['worker'] / empty['clock']:.0f} cores at that rate, and"
                f" {real['worker'] / real['web']:.0f} for one core of the web process"
            )
            yield Row(f"A chunk of `heart-failure`, {name}", figure, "", "–")


def crowded_file() -> Iterator[Row]:
    """Legal files that are dear to read: by their rows, and by the event times in their cells."""
    for patients, events in ((1_500_000, 8), (150_000, 190)):
        content = writers.crowded_csv(patients, events)
        with warm_server() as server, peaks_of_readers(server) as peaks:
            started = time.perf_counter()
            status = server.submit({"event_times": "event_times"}, "analyses", content).status_code
            figure = f"{status} after {duration(time.perf_counter() - started)}"
            web = megabytes(server.popen.pid, "VmHWM")
        work = f"Upload {patients:,} patients with {events} events each, {len(content) >> 20} MB"
        yield Row(
            work, figure, "2 GB", f"{max(peaks):.0f} MB in the reader, {web:.0f} MB in the server"
        )
