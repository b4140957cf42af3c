"""Compilation. Loops are serial and release the GIL; `parallel.py` spreads them over threads.

Compiled code allocates nothing: callers pass in what it fills. It then needs no reference
counts, whose atomic updates the threads would fight over.

Hot loops index with unsigned integers, which spares numba's test for negative positions.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from survneighbors.errors import InputError
from survneighbors.runtime.code_cache import CodeCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def jit(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where any folder is writable."""
    if numba.config.DISABLE_JIT:
        return _refusing(function)
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = CodeCache(function)
    dispatcher.compile = _without_collection()(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Looking for garbage among the compiler's objects would take a tenth of its time."""
    with global_compiler_lock:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _refusing(function: Function) -> Function:
    """Python has no SIMD lanes, and its integers overflow and mix otherwise than numba's."""

    @wraps(function)
    def refuse(*_: Any, **__: Any) -> None:
        raise InputError(
            "survneighbors cannot run without numba's compiler, which NUMBA_DISABLE_JIT has "
            "switched off. Unset that variable, or set it to 0, and start Python again."
        )

    return cast(Function, refuse)


def helper(function: Function) -> Function:
    """For a step of a compiled function."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
