"""Holding BLAS, which numpy multiplies matrices with, to one thread.

Left alone it takes every core whatever `threads=` says, and how it splits a sum among its threads
changes the last bits.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


class _Holders:
    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0
        self.original: dict[Any, int] = {}
        """Each library's number of threads before the first holder came."""


def _forget_holders() -> None:
    """The threads that hold the limit, or its lock, do not exist in a forked child."""
    global _holders
    _holders = _Holders()


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_holders)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """May be nested, and entered by several threads at once.

    Most libraries have one setting for the process, which the last holder restores. A later
    holder that still finds several threads has a setting of its own, and restores that.
    """
    holders = _holders
    with holders.lock:
        counts = {library: library.get_num_threads() or 1 for library in _libraries()}
        own = {library: count for library, count in counts.items() if count > 1}
        _set_threads(dict.fromkeys(own, 1))
        if holders.count == 0:
            holders.original, own = own, {}
        holders.count += 1
    try:
        yield
    finally:
        with holders.lock:
            holders.count -= 1
            _set_threads(own if holders.count else own | holders.original)


def _set_threads(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        # Newer threadpoolctl heeds only the thread that last set OpenBLAS, until it is cleared.
        clear = getattr(library, "clear_controlling_thread", lambda force: None)
        clear(force=True)
        library.set_num_threads(count)
        clear(force=False)


@cache
def _libraries() -> list[Any]:
    """Finding them takes milliseconds, and numpy has loaded its own by now."""
    from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

    return ThreadpoolController().select(user_api="blas").lib_controllers
