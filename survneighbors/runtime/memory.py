"""Refusing, before any work is done, what cannot fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from survneighbors.errors import InputError

_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """The bytes of this machine or its container; infinite where the system does not tell."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > 0.75 * (total := machine_memory()):
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB, "
            f"and this machine has {total / 1e9:,.1f} GB in all. {remedy}"
        )
