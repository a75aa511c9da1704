"""exp and log as branch-free arithmetic, so that loops over them use vector instructions.

The C library's versions are opaque calls that keep a loop scalar. These are accurate to a few
units in the last place over the normal range, and do not handle NaN, infinity or subnormals.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from composize.kernels.jit import inline

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
_TWO_52 = float(2**52)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
_LOG_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


def _reinterpreter(source: Any, target: Any) -> Any:
    def reinterpret(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(reinterpret)


float_from_bits = _reinterpreter(types.int64, types.float64)
_bits_of_float = _reinterpreter(types.float64, types.int64)


@inline
def exp(x: float) -> float:
    """e^x, with x held within ±700. The series is grouped to shorten its dependency chain."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    doublings = np.floor(x * _LOG2_E + 0.5)
    r = (x - doublings * _LN2_HIGH) - doublings * _LN2_LOW
    c, r2 = _EXP_SERIES, r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * (c[10] + c[11] * r) + r4 * c[12]
    power_of_two = float_from_bits(_bits_of_float(doublings + (_TWO_52 + 1023.0)) << 52)
    return (low + r4 * (middle + r4 * high)) * power_of_two


@inline
def log(x: float) -> float:
    """ln x for x > 0, from the series of 2·atanh((m − 1)/(m + 1)) for the mantissa m."""
    bits = _bits_of_float(x)
    doublings = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float_from_bits(bits - (doublings << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    c, s2 = _LOG_SERIES, s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (c[0] + c[1] * s2) + s4 * (c[2] + c[3] * s2)
    middle = (c[4] + c[5] * s2) + s4 * (c[6] + c[7] * s2)
    series = low + s8 * (middle + s8 * (c[8] + c[9] * s2))
    return float(np.int32(doublings)) * (_LN2_HIGH + _LN2_LOW) + s * series
