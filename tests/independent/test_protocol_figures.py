"""A plain simulation of the trial that a protocol describes has the figures that it prints."""

import math

import pytest

from tests.support.plain_trials import share_significant
from tests.support.random_trials import protocol_of, random_design

TRIALS = 2000


def assert_agrees(found, printed):
    """Both are shares of as many trials. Over twenty are compared, so four errors are allowed."""
    share = (found + printed) / 2
    assert abs(found - printed) <= 4 * math.sqrt(2 * share * (1 - share) / TRIALS) + 0.0005


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_a_plain_simulation_of_the_text_has_the_printed_figures(seed):
    inputs = random_design(seed) | {"simulations": TRIALS}
    protocol = protocol_of(inputs)
    power, type1_error = protocol.printed()

    def share(arms, ratios, is_null):
        return share_significant(protocol, arms, ratios, TRIALS, seed, is_null)

    assert_agrees(share(protocol.arms, protocol.ratios, False), power)
    worst = (1, 1)
    if "noninferiority_margin" in inputs:
        worst, error = max(protocol.nulls(), key=lambda null: null[1])
        assert error == type1_error
    assert_agrees(share(protocol.arms, worst, True), type1_error)
    if protocol.enrolled:
        assert_agrees(share(protocol.enrolled, protocol.ratios, False), protocol.printed(True)[0])
