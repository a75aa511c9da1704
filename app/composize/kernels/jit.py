"""Decorators that compile kernels with numba, and cache them safely.

numba's own cache goes stale when a callee in another file changes, and fails at import when
no folder is writable. So the folder is chosen here, and named after a hash of their sources.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def cache_folder() -> Path | None:
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        text = source.read_bytes()
        if b"kernels.jit import" in text or source.parent.name == "kernels":
            digest.update(text)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    user = os.getuid() if hasattr(os, "getuid") else None
    roots = [
        Path(os.environ.get("COMPOSIZE_CACHE_DIR") or Path(user_cache, "composize")),
        Path(tempfile.gettempdir(), f"composize-{user}"),
    ]
    for root in roots:
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached kernels are machine code: never load them from another user's folder.
            if user is None or root.stat().st_uid == user:
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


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
        jit = numba.njit(cache=cache, **options)
        return cast(Function, _for_plain_types(jit(function)))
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
