"""Random numbers addressed by position rather than drawn in sequence.

`uniform(stream, k)` is the k-th output of SplitMix64 (Steele, Lea and Flood, 2014). A patient
owns a stream, and each of their draws has a fixed place in it. So the same patient can be
simulated under both arms, or under nearby assumptions, with common random numbers, and no
result depends on how the work was split.
"""

import hashlib

import numpy as np

from composize.kernels.jit import inline
from composize.kernels.vector_math import float_from_bits

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE_BITS = 0x3FF0000000000000


def stream_for(*purpose: int | str) -> int:
    """The stream named by a seed and what it is used for."""
    digest = hashlib.blake2b(repr(purpose).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@inline
def substream(stream: int, position: int) -> int:
    z = np.uint64(stream) + np.uint64(position + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inline
def uniform(stream: int, position: int) -> float:
    """A draw strictly between 0 and 1."""
    mantissa = np.int64(np.uint64(substream(stream, position)) >> np.uint64(12))
    return float_from_bits(mantissa | _ONE_BITS) - (1.0 - 2.0**-53)
