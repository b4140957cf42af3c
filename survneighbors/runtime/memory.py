"""Refusing, before any work is done, what cannot fit in memory."""

import os
from contextlib import suppress
from functools import cache

import numpy as np

from survneighbors.errors import InputError
from survneighbors.runtime.cgroups import memory_limits

_ALWAYS_FITS = 2**26


class TooLarge(InputError):
    """Sound input that is beyond a limit of size."""


def machine_memory() -> float:
    """The bytes of this machine or its container; infinite where the system does not tell."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min([*limits, *memory_limits()])


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > 0.75 * (total := machine_memory()):
        raise TooLarge(
            f"{what} would take about {size / 1e9:,.1f} GB, "
            f"and this machine has {total / 1e9:,.1f} GB in all. {remedy}"
        )


@cache
def keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, to be faulted in again for the next block,
    unless it has seen a larger allocation freed. This one is never touched, and costs nothing."""
    np.empty(2**25 - 2**16, np.uint8)
