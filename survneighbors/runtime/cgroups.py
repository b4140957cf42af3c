"""The limits that a container, Slurm or systemd sets on this process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def memory_limits() -> Iterator[int]:
    """In bytes."""
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        for folder in _groups(controller):
            with suppress(OSError, ValueError):
                yield int((folder / name).read_text())


def cpu_quotas() -> Iterator[float]:
    """In cores."""
    for controller, names in (
        ("", ["cpu.max"]),
        ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
    ):
        for folder in _groups(controller):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0 and period > 0:
                    yield quota / period


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and each above it, since all of their limits apply.

    Version 2 of cgroups names no controller, and version 1 has a folder for each. A container sees
    its own group as the root.
    """
    group = PurePosixPath()
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
    return (_CGROUPS / controller / folder for folder in (group, *group.parents))
