"""Compilation. Loops are serial and release the GIL; `parallel.py` spreads them over threads.

numba's cache does not notice an edit to a callee in another file, so a compiled function calls
only helpers of its own file, and the primitives of `lanes.py` and `randomness.py`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where any folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """For a step of a compiled function. It may not allocate, and so counts no references."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))
