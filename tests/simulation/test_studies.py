import math

import pytest

from composize.kinds.study.inputs import STUDY_PRESETS


@pytest.mark.long
def test_baselines_that_differ_by_stratum_are_estimated_and_reward_stratifying(server):
    changes = {
        "stratum_median_death": 0.7,
        "stratum_median_recurrent": 0.1,
        "fix_association": False,
    }
    estimators = server.run(STUDY_PRESETS["orue-5"].inputs | changes, "studies")["estimators"]
    assert estimators["covariate_log_hr_death"]["true"] == pytest.approx(
        math.log(7 * math.log(2) / 0.7)
    )
    assert "frailty_association" in estimators
    for found in estimators.values():
        assert found["coverage"] == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / 500))
        assert found["model_se"] == pytest.approx(found["empirical_se"], rel=4 / math.sqrt(1000))
    assert estimators["lwr_stratified"]["power"] > estimators["lwr"]["power"]


def test_a_misspecified_fit_has_no_true_baseline(server):
    result = server.run(STUDY_PRESETS["orue-6"].inputs | {"simulations": 20}, "studies")
    shape = result["estimators"]["shape_death"]
    assert (shape["true"], shape["bias"], shape["coverage"]) == (None, None, None)
    assert shape["mean"] > 0
