"""Compare a simulated share with the figure that it should have."""

import math


def assert_rate(found, wanted, trials):
    """Within 3.5 Monte Carlo errors, and one trial."""
    allowed = 3.5 * math.sqrt(wanted * (1 - wanted) / trials) + 1 / trials
    assert abs(found - wanted) <= allowed, f"{found} is over {allowed:.4f} from {wanted}"
