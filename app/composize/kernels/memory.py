"""Allocation and prefetching for kernels whose arrays outgrow the cache.

On a trial of a million patients, page faults and address translation cost more than the
arithmetic. numpy asks Linux for huge pages on large arrays; numba does not, so these do.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from composize.kernels.instructions import call
from composize.kernels.jit import routine

_HUGE_PAGE, _PAGE = 1 << 21, 1 << 12
_MADV_HUGEPAGE, _M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = 14, -1, -4, -8
_LINUX = sys.platform == "linux"


@routine
def empty(size: int, dtype: Any) -> Any:
    array = np.empty(size, dtype)
    if array.nbytes >= _HUGE_PAGE:
        _advise(array)
    return array


@routine
def zeros(size: int, dtype: Any) -> Any:
    array = empty(size, dtype)
    for i in range(size):
        array[i] = 0
    return array


@intrinsic
def _advise(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _LINUX:
            view = context.make_array(signature.args[0])(context, builder, arguments[0])
            word, flag = cgutils.intp_t, ir.IntType(32)
            start = builder.and_(builder.ptrtoint(view.data, word), word(-_PAGE))
            length = builder.mul(view.nitems, view.itemsize)
            call(builder, "madvise", flag, start, length, flag(_MADV_HUGEPAGE))
        return context.get_dummy_value()

    return types.void(array), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array.flat[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = builder.bitcast(builder.gep(view.data, [arguments[1]]), cgutils.voidptr_t)
        hints = map(ir.IntType(32), (0, 3, 1))  # read, keep close, data
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _set_for_malloc(option: int, value: int) -> None:
    """This changes the whole process, so only the product's own processes do it."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None) if _LINUX else None:
        mallopt(option, value)


def keep_freed_memory() -> None:
    """Stop glibc from returning each trial's arrays to the system, only to fault them in again."""
    _set_for_malloc(_M_TRIM_THRESHOLD, 384 << 20)
    _set_for_malloc(_M_MMAP_MAX, 0)


def share_one_heap() -> None:
    """Otherwise each thread that has read a large upload keeps memory that no other can use."""
    _set_for_malloc(_M_ARENA_MAX, 1)
