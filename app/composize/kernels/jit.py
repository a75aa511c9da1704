"""Decorators that compile kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral

from composize.kernels.cache import cache_folder, check_when_loading

Function = TypeVar("Function", bound=Callable[..., Any])


def _for_plain_types(compiled: Any) -> Any:
    """numba would compile a routine again for each constant that it is called with."""
    typed = compiled.get_call_template
    compiled.get_call_template = lambda args, named: typed(tuple(map(unliteral, args)), named)
    return compiled


def _compile(function: Function, **options: Any) -> Function:
    folder = cache_folder()
    host_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
        # Routines are linked into the kernels that call them, and need no entry of their own. Two
        # processes compiling one for different types at once could also corrupt that entry.
        cache = folder is not None and not options.get("no_cpython_wrapper")
        compiled = numba.njit(cache=cache, **options)(function)
        if cache:
            check_when_loading(compiled)
        return cast(Function, _for_plain_types(compiled))
    finally:
        numba.config.CACHE_DIR = host_setting


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _compile(function, fastmath={"contract"}, _nrt=True)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"}, _nrt=True)


def routine(function: Function) -> Function:
    """Compile a step that only kernels call. Having no Python entry saves compile time."""
    return _compile(function, fastmath={"contract"}, _nrt=True, no_cpython_wrapper=True)


def outline(function: Function) -> Function:
    """A list of calls to routines. Its text is merged into its caller, because each compiled layer
    costs the time to compile all below it again."""
    return _compile(function, inline="always", no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """A small routine, merged into its callers. It may not allocate, and counts no references."""
    return _compile(
        function, fastmath={"contract"}, forceinline=True, _nrt=False, no_cpython_wrapper=True
    )
