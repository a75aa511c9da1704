"""A horizon, and stopping at a level, give what an analysis of the data so cut would give."""

import io

import pandas as pd
import pytest

from composize.stats.simulate import Simulator
from composize.stats.trial import Arms
from tests.support import layouts, writers
from tests.support.examples import SCENARIO, events_file, patients_of, run
from tests.support.needs import sample_file

pytestmark = pytest.mark.usefixtures("without_suggested_sizes")

FIGURES = ("win_ratio", "se", "ci", "p")


def assert_same(found, expected):
    for name in FIGURES:
        assert found[name] == pytest.approx(expected[name], rel=1e-9)


@pytest.mark.parametrize("horizon", [20, 102])  # in one patient's stay, and on the day of an event
@pytest.mark.parametrize("timescale", ["calendar", "gap"])
def test_a_horizon_is_the_file_cut_there(horizon, timescale):
    rows = pd.read_csv(io.BytesIO(sample_file("hospital-stays.csv")))
    begun = rows[(rows.groupby("id").stop.shift(fill_value=0) < horizon)]
    cut = begun.assign(**{name: begun[name].clip(upper=horizon) for name in ("start", "stop")})
    cut.loc[begun.stop > horizon, ["event", "death"]] = 0
    inputs = {"time_unit": "days", "timescale": timescale, "frailty_association": 1}
    ours = run("analyses", inputs | {"horizon": horizon}, rows.to_csv())
    theirs = run("analyses", inputs, cut.to_csv())
    assert (ours["data"], ours["win_ratio"]) == (theirs["data"], theirs["win_ratio"])
    assert ours["jfm"].get("log_likelihood") == pytest.approx(theirs["jfm"].get("log_likelihood"))
    assert ours["conventional"]["lwyy"]["se"] == pytest.approx(theirs["conventional"]["lwyy"]["se"])


@pytest.mark.parametrize("patients", [15, 400])  # by the small-sample method, and by the large
def test_each_point_of_the_chart_is_the_analysis_with_that_horizon(patients):
    file = events_file(Simulator(SCENARIO).trial(Arms(patients, patients), 1))
    points = run("analyses", {"models": "win_ratio"}, file)["by_horizon"]
    assert 6 <= len(points) <= 12
    for point in points[::4]:
        cut = run("analyses", {"models": "win_ratio", "horizon": point["horizon"]}, file)
        assert_same(point, cut["win_ratio"]["lwr"])


@pytest.mark.parametrize(("patients", "strata"), [(20, []), (20, ["site"]), (600, ["site"])])
def test_stopping_at_a_level_is_the_hierarchy_without_those_below(patients, strata):
    trial = tuple(map(patients_of, Simulator(SCENARIO).trial(Arms(patients, patients), 2)))
    (table,), options = layouts.wide(trial)
    ids = table["id"]
    file = writers.text(table | {"site": [k % 2 for k in ids], "score": [k % 7 for k in ids]})
    levels = [
        {"type": "time_to_event", "column": "futime", "event": "death"},
        {"type": "recurrent", "column": options["event_times"], "follow_up": "futime"},
        {"type": "ordinal", "column": "score", "better": "higher"},
    ]
    each = [
        run("hierarchy-analyses", {"levels": levels[:k], "strata": strata}, file) for k in (1, 2, 3)
    ]
    for level, shorter in zip(each[-1]["levels"], each, strict=True):
        assert_same(level["cumulative"], shorter)
    point = each[-1]["by_horizon"][2]
    inputs = {"levels": levels, "strata": strata, "horizon": point["horizon"]}
    assert_same(point, run("hierarchy-analyses", inputs, file))
