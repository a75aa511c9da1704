"""OpenAPI describes every result, finished or not, and results fill in as their chunks arrive."""

import pytest

from composize.kinds.analysis.examples import events_example, hierarchy_example
from composize.kinds.design.presets import ORUE_MAO
from composize.kinds.hierarchy_design.presets import HIERARCHY_PRESETS, MR_CLEAN
from composize.kinds.registry import KINDS, envelope, opened
from composize.plans.chunks import Ledger
from composize.version import ENGINE_VERSION
from tests.support.examples import CORRECTED, HEART_FAILURE, INSTANT, SIZES_ONLY, report_for
from tests.support.needs import long, sample_file
from tests.support.schemas import result_schemas, schema_faults

FORMULA = HIERARCHY_PRESETS["formula"].inputs
LEVELS = '[{"type": "time_to_event", "column": "months", "event": "died"}]'
PLANNED = [
    {"type": "time_to_event", "control_risk": 0.3, "risk_time": 12, "hazard_ratio": 0.4},
    {"type": "recurrent", "control_rate": 1, "rate_ratio": 0.5},
    {"type": "binary", "better": "lower", "control_probability": 0.5, "odds_ratio": 0.4},
]
DRIVEN = {"ending": "events", "n": 100, "target_events": 200, "simulations": 20}
DRIVEN |= {"methods": "lwyy;negative_binomial", "effect_scale": "population"}
JOBS = {
    "checked": ("designs", HEART_FAILURE | {"simulations": 20, "n": 100}),
    "event-driven": ("designs", HEART_FAILURE | DRIVEN | {"noninferiority_margin": 1.5}),
    "corrected": ("designs", CORRECTED),
    "own inputs": ("designs", ORUE_MAO | {"methods": "standard_wr", "simulations": 0}),
    "no effect": ("designs", SIZES_ONLY | {"hr_recurrent": 1, "hr_death": 1}),
    "sweep": (
        "sweeps",
        {"design": SIZES_ONLY | {"methods": "jfm"}, "vary": {"median_recurrent": [0.001, 3.6]}},
    ),
    "tornado": ("tornadoes", {"design": FORMULA}),
    "solved": ("solutions", {"design": FORMULA | {"n": 300}, "unknown": "effect"}),
    "unreachable": ("solutions", {"design": INSTANT | {"n": 100}, "unknown": "follow_up"}),
    "pilot": ("analyses", {"strata": "region", "covariates": "region"}, events_example().encode()),
    "splines": ("analyses", {"baseline": "splines", "models": "jfm"}, events_example().encode()),
    "no deaths": ("analyses", {}, sample_file("no-deaths.clean.csv")),
    "failed fit": ("analyses", {}, sample_file("deaths-long.clean.csv")),
    "levels": ("hierarchy-designs", {"levels": PLANNED, "follow_up": 12, "simulations": 20}),
    "formula": ("hierarchy-designs", FORMULA),
    "counts": ("hierarchy-analyses", MR_CLEAN),
    "outcomes": (
        "hierarchy-analyses",
        {"levels": LEVELS, "strata": "region"},
        hierarchy_example().encode(),
    ),
    "triplets": ("triplets", {"primary_rates": 1, "secondary_rates": 1, "censoring_rates": 2}),
    "stress": ("stress-tests", {"design": HEART_FAILURE | DRIVEN, "n": 100}),
    "study": ("studies", HEART_FAILURE | {"n": 100, "simulations": 5}),
}
LONG_JOBS = ("event-driven", "levels", "stress", "splines")


def stages(kind, inputs, file=None):
    """The job after each round of chunks, the last when it is done."""
    job, outputs = KINDS[kind].prepare(inputs, file), {}
    while True:
        result = job.kind.plan(job.inputs, ledger := Ledger(outputs)).dump()
        state = ("running", ledger.progress) if ledger.missing else ("done", 1.0)
        yield envelope(job.kind, job.id, *state, ENGINE_VERSION) | result
        if not ledger.missing:
            return
        outputs |= {key: task.run(job.rows) for key, task in ledger.missing.items()}


def test_every_kind_is_tried_and_every_field_is_described(server):
    assert {kind for kind, *_ in JOBS.values()} == set(KINDS)
    schemas = result_schemas(server)
    assert {kind.result.__name__ for kind in KINDS.values()} < set(schemas)
    for name, schema in schemas.items():
        assert all(field.get("description") for field in schema["properties"].values()), name


@pytest.mark.parametrize("name", [long(n) if n in LONG_JOBS else n for n in JOBS])
def test_real_replies_validate_at_every_stage(server, name):
    kind, inputs, *file = JOBS[name]
    first = server.submit(inputs, kind, *file).json()
    *earlier, last = stages(*JOBS[name])
    assert server.finish(first) == last
    for reply in (first, *earlier, last):
        assert schema_faults(server, reply) == []
        assert opened(reply).dump() == reply
        assert report_for(reply).title


@pytest.mark.parametrize("change", [{"n": "many"}, {"colour": "red"}, {"details": {"rule": "lwr"}}])
def test_a_wrong_reply_does_not(server, change):
    reply = server.run(INSTANT)
    reply["methods"]["schoenfeld"] |= change
    assert schema_faults(server, reply)


def test_a_size_shows_before_its_check_and_the_check_before_its_correction():
    seen = []
    for reply in stages("designs", CORRECTED):
        entry = reply["methods"].get("schoenfeld", {})
        seen.append([name for name in ("n", "check", "corrected") if entry.get(name)])
    assert seen[:3] == [[], ["n"], ["n", "check"]]
    assert seen[-1] == ["n", "check", "corrected"]
