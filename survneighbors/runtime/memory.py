"""Refusing, before any work is done, what cannot fit in memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from survneighbors.errors import InputError

_ALWAYS_FITS = 2**26
_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


class TooLarge(InputError):
    """Sound input that is beyond a limit of size."""


def machine_memory() -> float:
    """The bytes of this machine or its container; infinite where the system does not tell."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Those of this process's cgroup and of each above it, since all of their limits apply.

    Slurm and systemd limit a nested group. A container sees its own group as the root.
    """
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), path))
    # Version 2 of cgroups names no controller, and version 1 has a folder for each.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (group, *group.parents):
            yield _CGROUPS / controller / folder / name


def require_memory(size: float, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > 0.75 * (total := machine_memory()):
        raise TooLarge(
            f"{what} would take about {size / 1e9:,.1f} GB, "
            f"and this machine has {total / 1e9:,.1f} GB in all. {remedy}"
        )
