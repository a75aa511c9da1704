import json

import pytest

from tests.support.examples import HEART_FAILURE, INSTANT, SIZES_ONLY, codes, designed


def test_a_job_is_accepted_then_stored_and_equals_one_process(server):
    inputs = SIZES_ONLY | {"inflation": 0.05, "n": 500}
    first = server.submit(inputs)
    assert first.status_code == 202
    assert first.json()["design"]["significance_level"] == 0.05
    again = server.submit(inputs, wait=60)
    assert again.status_code == 200
    assert again.json() == server.http.get(first.headers["Location"]).json() == designed(**inputs)
    lwr = again.json()["methods"]["lwr"]
    assert lwr["n_inflated"] > lwr["n"] == lwr["n_treated"] + lwr["n_control"] >= lwr["n_unrounded"]
    assert 0.7 < lwr["power_at_n"] < 0.8
    assert lwr["check"] is None


def test_bad_input_names_every_field(server):
    body = json.dumps(HEART_FAILURE | {"accrual": float("nan"), "hr_deth": 1, "follow_up": None})
    reply = server.http.post("/api/v1/designs", content=body)
    assert reply.status_code == 422
    assert {fault["field"] for fault in reply.json()["detail"]} == {
        "accrual",
        "hr_deth",
        "follow_up",
    }


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"{",
        b"[]",
        b"null",
        b"\xff",
        b'{"name": "\\ud800"}',
        b"[" * 9999,
        b'{"n": 1' + b"0" * 5000 + b"}",
    ],
)
@pytest.mark.parametrize("kind", ["designs", "sweeps", "analyses"])
def test_a_malformed_body_is_a_422(server, kind, body):
    assert server.http.post(f"/api/v1/{kind}", content=body).status_code == 422


def test_other_refusals(server, heart_failure):
    assert server.submit(INSTANT, wait=61).json()["detail"][0]["field"] == "wait"
    for path in ("designs/" + "0" * 32, "designs/%00", f"sweeps/{heart_failure['id']}"):
        assert server.http.get(f"/api/v1/{path}").status_code == 404
    assert server.http.get("/api/v1/designs").status_code == 405  # ids cannot be listed
    for content in (b" " * 300_000, iter([b" " * 100_000] * 3)):
        reply = server.http.post("/api/v1/designs", content=content)
        assert (reply.status_code, "256 KB" in reply.text) == (413, True)
    reply = server.submit({}, "analyses", b"x" * (65 * 2**20))
    assert (reply.status_code, "64 MB" in reply.text) == (413, True)


def test_no_effect_has_no_finite_size_and_needs_no_sampling(server):
    result = server.run(HEART_FAILURE | {"hr_recurrent": 1, "hr_death": 1})
    assert [entry["n"] for entry in result["methods"].values()] == [None] * 4
    assert all("simulated_patients" not in entry["details"] for entry in result["methods"].values())
    assert codes(result) == {"no_finite_size"}
    assert server.http.get(result["url"]).text.count(">No finite size<") == 4


def test_a_size_in_the_millions_is_answered_without_checks(server):
    result = server.run(HEART_FAILURE | {"hr_recurrent": 0.999, "hr_death": 0.999})
    for method, entry in result["methods"].items():
        assert entry["check"] is None
        assert codes(result, method) in ({"too_large"}, {"no_finite_size"})


def test_openapi_describes_the_inputs_and_has_no_dangling_reference(server):
    document = server.http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert schemas["Design"]["properties"]["frailty_variance"]["title"] == "Frailty variance θ"
    references = {
        part.split('"')[0] for part in json.dumps(document).split("#/components/schemas/")[1:]
    }
    assert references <= set(schemas)


def test_comparing_marks_the_inputs_that_differ(server):
    designs = [server.run(INSTANT | changes) for changes in ({}, {"power": 0.9, "name": "Bolder"})]
    ids = {"ids": "\n".join(server.url + design["url"] for design in designs)}
    assert server.http.get("/api/v1/comparisons", params=ids).json()["differing_inputs"] == [
        "power"
    ]
    page = server.http.get("/compare", params=ids).text
    assert page.count('class="marked"') == 1
    assert "Power (differs)" in page
    assert server.http.get("/compare", params={"ids": "nonsense"}).status_code == 422


def test_the_frameworks_refusals_are_in_our_words(server):
    assert server.submit(INSTANT, wait="x").json()["detail"][0]["msg"] == "This must be a number."
    reply = server.http.post("/api/v1/designs", content="{'n': 1}")
    assert "line 1, column 2. Check the commas" in reply.text
    reply = server.http.post("/api/v1/analyses", headers={"Content-Type": "multipart/form-data"})
    assert (reply.status_code, "The form could not be read" in reply.text) == (400, True)
    assert "nothing at this address" in server.http.get("/api/v1/nothing").text
