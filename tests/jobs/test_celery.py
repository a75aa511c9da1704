"""Whatever fails in mid-job, the result is the one that a single process computes."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import redis

from composize.jobs.broker import WAKE, celery_app
from composize.jobs.database import Database
from composize.settings import Settings
from tests.support.examples import INSTANT
from tests.support.processes import is_alive, until


@pytest.mark.long
def test_a_job_waits_for_a_worker_and_the_page_says_so(cluster, expected):
    job = cluster.start_design()
    assert "No worker is running" in cluster.server.http.get(job["url"]).text
    worker = cluster.add_worker()
    assert cluster.server.http.get("/healthz").json()["workers"] == 1
    assert cluster.server.finish(job) == expected

    children = worker.children
    assert children
    assert worker.stop() == 0
    assert not any(map(is_alive, children))
    assert cluster.server.http.get("/healthz").json()["workers"] == 0


def test_one_job_spreads_over_two_workers(cluster, expected):
    workers = [cluster.add_worker(), cluster.add_worker()]
    job = cluster.start_design()
    owners = until(
        lambda: (
            len(rows := cluster.sql("SELECT DISTINCT owner FROM chunks WHERE state = 'done'")) > 1
            and rows
        )
    )
    parents = {psutil.Process(int(row.owner.rpartition(":")[2])).ppid() for row in owners}
    assert parents == {worker.popen.pid for worker in workers}
    assert cluster.server.finish(job) == expected


@pytest.mark.long
def test_a_workers_child_is_killed(staffed, expected):
    job = staffed.start_design()
    os.kill(staffed.busy_process(job), signal.SIGKILL)
    assert staffed.server.finish(job) == expected


@pytest.mark.long
def test_a_whole_worker_is_killed(staffed, expected):
    worker, job = staffed.worker, staffed.start_design()
    staffed.busy_process(job)
    children = worker.children
    worker.stop(signal.SIGKILL)
    until(lambda: not any(map(is_alive, children)))
    assert staffed.server.read(job)["status"] != "done"
    worker.start()
    assert staffed.server.finish(job) == expected


@pytest.mark.long
def test_the_web_process_is_killed(staffed, expected):
    job = staffed.start_design()
    staffed.busy_process(job)
    staffed.server.stop(signal.SIGKILL)
    assert staffed.server.start().finish(job) == expected


@pytest.mark.long
def test_redis_restarts_with_its_data_wiped(staffed, redis_server, expected):
    job = staffed.start_design()
    staffed.busy_process(job)
    redis_server.stop(signal.SIGKILL)
    redis_server.start()
    assert staffed.server.finish(job) == expected


@pytest.mark.long
def test_postgres_restarts(staffed, postgres, expected):
    job = staffed.start_design()
    staffed.busy_process(job)
    postgres.stop(signal.SIGINT)
    try:
        assert staffed.server.http.get("/healthz").status_code == 503
        time.sleep(2.5)  # longer than a lease
    finally:
        postgres.start()
    assert staffed.server.finish(job) == expected


@pytest.mark.long
def test_a_chunk_is_delivered_twice(staffed, redis_server, expected):
    job = staffed.start_design()
    pid = staffed.busy_process(job)
    # Frozen, the process outlasts its lease. A second one runs its chunk, and then it wakes.
    os.kill(pid, signal.SIGSTOP)
    staffed.sql("UPDATE chunks SET state = 'pending' WHERE state = 'done'")
    for _ in range(20):
        celery_app(redis_server.url).send_task(WAKE)
    until(lambda: staffed.sql("SELECT 1 FROM chunks WHERE attempts > 1 AND state = 'done'"))
    time.sleep(2.5)
    os.kill(pid, signal.SIGCONT)
    assert staffed.server.finish(job) == expected


@pytest.mark.long
@pytest.mark.parametrize("outage", ["down", "frozen"])
def test_jobs_go_on_without_redis_and_workers_are_woken_again_when_it_returns(
    cluster, redis_server, outage
):
    worker = cluster.add_worker()
    cluster.server.run(INSTANT)
    redis_server.popen.send_signal(signal.SIGKILL if outage == "down" else signal.SIGSTOP)
    # The timeout is the promise: a request that waited on Redis would run into it.
    with worker.frozen():  # or it could finish before the server has tried to wake it
        reply = cluster.server.http.post("/api/v1/designs", json=INSTANT | {"seed": 2}, timeout=3)
        assert reply.status_code == 202
        until(lambda: "Cannot wake workers" in cluster.server.log)
    assert cluster.server.finish(reply.json())["status"] == "done"
    if outage == "down":
        redis_server.start()
    else:
        redis_server.popen.send_signal(signal.SIGCONT)
    with redis.Redis.from_url(redis_server.url) as client:
        until(lambda: client.pubsub_numpat())  # the worker listens again
    with worker.frozen():
        job = cluster.server.submit(INSTANT | {"seed": 3}).json()
        until(lambda: "Waking workers again" in cluster.server.log)
    assert cluster.server.finish(job)["status"] == "done"


@pytest.mark.long
def test_a_chunk_that_always_kills_its_process_fails_only_its_job(cluster):
    doomed, bystander = cluster.start_design(), cluster.server.submit(INSTANT).json()
    cluster.add_worker(2)
    assert "failed 4 times" in cluster.kill_one_chunk_every_time(doomed)["error"]
    assert cluster.server.finish(bystander)["status"] == "done"


@pytest.mark.long
def test_fifty_identical_submissions_compute_once(cluster):
    with ThreadPoolExecutor(50) as pool:
        replies = list(pool.map(lambda _: cluster.server.submit(INSTANT).json(), range(50)))
    assert len({reply["id"] for reply in replies}) == 1
    assert sum("cancel_token" in reply for reply in replies) == 1
    assert cluster.server.log.count(f"Job {replies[0]['id'][:8]} (designs) queued") == 1
    chunks = until(
        lambda: cluster.sql("SELECT task FROM chunks WHERE job_id = :id", id=replies[0]["id"])
    )
    assert len(chunks) == len(set(chunks)) == 2
    cluster.add_worker()
    assert cluster.server.finish(replies[0])["status"] == "done"


@pytest.mark.long
def test_a_worker_on_the_wrong_database_says_so_and_is_not_counted(cluster, tmp_path):
    elsewhere = Database(Settings(data_dir=tmp_path / "elsewhere"))
    elsewhere.migrate()
    url = cluster.server.database_url.replace("test@", "test:secret@")
    causes = {
        'database "absent" does not exist': {"database_url": f"{url.rpartition('/')[0]}/absent"},
        "has no tables yet": {"database_url": f"{url.rpartition('/')[0]}/postgres"},
        "There is no database at": {"database_url": "", "data_dir": tmp_path / "none"},
        "has no job for engine": {"database_url": "", "data_dir": tmp_path / "elsewhere"},
    }
    cluster.server.submit(INSTANT)
    workers = {cause: cluster.launch_worker(**settings) for cause, settings in causes.items()}
    for cause, worker in workers.items():
        until(lambda worker=worker, cause=cause: cause in worker.log, 60)
        assert "is ready" not in worker.log or cause == "has no job for engine"
        assert "secret" not in worker.log
        assert cluster.server.http.get("/healthz").json()["workers"] == 0
        assert worker.stop() == 0
    assert not (tmp_path / "none").exists()
