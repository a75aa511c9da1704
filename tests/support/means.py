"""Compare a sample with what it should average."""

import math


def assert_mean(values, expected):
    """Within four standard errors."""
    assert abs(values.mean() - expected) <= 4 * values.std() / math.sqrt(len(values))
