"""The access token, the headers, and posts from other sites."""

import httpx
import pytest

from tests.support.examples import INSTANT
from tests.support.processes import Server

TOKEN = "a-token-for-this-test"
FORM = INSTANT | {"methods": "schoenfeld"}


def test_the_token_guards_work_but_not_reading_and_is_never_logged(tmp_path):
    with Server(tmp_path, workers=1, access_token=TOKEN) as server:
        http = server.http
        assert server.submit(INSTANT).status_code == 401
        assert server.submit({}, "analyses", b"id,time").status_code == 401
        assert http.get("/new/preset/mao").status_code == 401
        refused = http.post("/new", data=FORM | {"name": "Still here"})
        assert (refused.status_code, "Still here" in refused.text) == (401, True)
        query = FORM | {"field": "schoenfeld.n"}
        for wrong in ({}, {"token": "wrong"}, {"token": "é"}):
            assert http.get("/api/v1/calculate", params=query | wrong).text.startswith(
                "ERROR: This server needs"
            )
        assert server.calculate(query | {"token": TOKEN}).text == "592"

        bearer = {"Authorization": f"Bearer {TOKEN}"}
        job = http.post("/api/v1/designs?wait=30", json=INSTANT, headers=bearer).json()
        assert server.read(job)["status"] == "done"
        assert "YOUR_TOKEN" in http.get(job["url"]).text
        assert http.get(f"{job['url']}/results.csv").status_code == 200

        assert http.post("/sign-in", data={"token": "wrong"}).status_code == 401
        http.post("/sign-in", data={"token": TOKEN})
        assert http.post("/new", data=FORM).status_code == 303
        assert TOKEN not in server.log + str(http.cookies) + http.get(job["url"]).text
        assert job["id"] not in server.log
        assert "GET /api/v1/calculate 200" in server.log


@pytest.mark.parametrize("path", ["/new", "/docs", "/healthz", "/static/icon.svg", "/missing"])
def test_every_reply_has_the_strict_headers(server, path):
    headers = server.http.get(path).headers
    assert headers["Referrer-Policy"] == "no-referrer"
    assert headers["Content-Security-Policy"].startswith("default-src 'self';")
    assert "unsafe" not in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_a_post_from_another_site_is_refused(server, headers):
    with httpx.Client(base_url=server.url, headers=headers, trust_env=False) as stranger:
        assert stranger.post("/api/v1/designs", json=INSTANT).status_code == 403
        assert stranger.post("/new", data=FORM).status_code == 403


def test_our_own_forms_pass_over_plain_http(server):
    server.http.get("/new")
    for origin in (server.url, "null"):
        assert server.http.post("/new", data=FORM, headers={"Origin": origin}).status_code == 303
