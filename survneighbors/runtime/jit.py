"""Compilation. Loops are serial and release the GIL; `parallel.py` spreads them over threads.

Compiled code allocates nothing: callers pass in what it fills. It then needs no reference
counts, whose atomic updates the threads would fight over.

Hot loops index with unsigned integers, which spares numba's test for negative positions.
"""

import gc
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from survneighbors.errors import InputError
from survneighbors.runtime import numba_internals
from survneighbors.runtime.code_cache import CodeCache, writable_folder
from survneighbors.runtime.progress import is_watched

Function = TypeVar("Function", bound=Callable[..., Any])


class _Compiling:
    """What is done around the compiling of our own functions, which numba does one at a time."""

    def __init__(self) -> None:
        self.functions: set[Any] = set()
        self._was_collecting: list[bool] = []
        self._announced = False

    def begin(self, function: Any) -> None:
        if function not in self.functions:
            return
        # Looking for garbage among the compiler's objects would take a tenth of its time.
        self._was_collecting.append(gc.isenabled())
        gc.disable()
        if not self._announced and is_watched():
            self._announced = True
            print(_notice(), file=sys.stderr, flush=True)

    def end(self, function: Any) -> None:
        if function in self.functions and self._was_collecting.pop():
            gc.enable()


def _notice() -> str:
    later = (
        "Later runs reuse the result."
        if writable_folder()
        else "No folder is writable, so every run must. Set NUMBA_CACHE_DIR to one that is."
    )
    return f"survneighbors is compiling its loops, which can take half a minute. {later}"


_compiling = _Compiling()
numba_internals.on_compiling(_compiling.begin, _compiling.end)


NO_COMPILER = (
    "survneighbors cannot run without numba's compiler, which NUMBA_DISABLE_JIT has switched off. "
    "Unset that variable, or set it to 0, and start Python again."
)


def jit(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where any folder is writable."""
    if numba.config.DISABLE_JIT:
        return _refusing(function)
    options = numba_internals.FUNCTION_OPTIONS
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    numba_internals.install_cache(dispatcher, CodeCache(function))
    _compiling.functions.add(function)
    return cast(Function, dispatcher)


def _refusing(function: Function) -> Function:
    """Python has no SIMD lanes, and its integers overflow and mix otherwise than numba's."""

    @wraps(function)
    def refuse(*_: Any, **__: Any) -> None:
        raise InputError(NO_COMPILER)

    return cast(Function, refuse)


def helper(function: Function) -> Function:
    """For a step of a compiled function."""
    options = numba_internals.HELPER_OPTIONS
    return cast(Function, register_jitable(error_model="numpy", **options)(function))
