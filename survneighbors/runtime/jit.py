"""Compilation. Loops are serial and release the GIL; `parallel.py` spreads them over threads.

Compiled code allocates nothing: callers pass in what it fills. It then needs no reference
counts, whose atomic updates the threads would fight over.

Hot loops index with unsigned integers, which spares numba's test for negative positions.

numba's cache does not notice an edit to a callee in another file, so a compiled function calls
only helpers of its own file, and the primitives of `lanes.py` and `randomness.py`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def jit(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where any folder is writable."""
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """For a step of a compiled function."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))
