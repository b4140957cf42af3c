"""Spreading work over threads or a user's executor. Results always come back in order."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

from survneighbors.errors import InputError, whole_number
from survneighbors.runtime.blas import one_blas_thread
from survneighbors.runtime.cgroups import cpu_quotas
from survneighbors.runtime.executors import in_order, run_on
from survneighbors.runtime.memory import keep_freed_memory
from survneighbors.runtime.progress import tracked

Task = TypeVar("Task")
Result = TypeVar("Result")

BLOCK_ENTRIES = 2**18
"""The neighbors or curve steps that a block of queries aims at: a few megabytes."""
MOST_ENTRIES = 2**22
_MOST_QUERIES = 8192
_THREAD_VARIABLES = ("POLARS_MAX_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")


class BlockTooLarge(Exception):
    """A block of several queries holds more than `MOST_ENTRIES`, and is to be halved."""


def check_block(queries: int, entries: int) -> None:
    if queries > 1 and entries > MOST_ENTRIES:
        raise BlockTooLarge


def default_threads() -> int:
    """All cores, within the limits that the container and the other libraries were given."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OpenMP takes a list, whose first number is for the outermost level.
    given = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    limits = [int(text) for text in given if text.isdecimal() and int(text)]
    return min([cores or 1, *limits, *_quotas()])


@cache
def _quotas() -> list[int]:
    return [math.ceil(cores) for cores in cpu_quotas()]


@dataclass(frozen=True)
class Workers:
    """Who does the work. No result depends on it."""

    threads: int | None = None
    executor: Executor | None = None
    progress: bool | None = False

    def __post_init__(self) -> None:
        if self.threads is not None:
            whole_number("threads", self.threads)
        if isinstance(self.executor, type):
            raise InputError(
                f"executor must be an executor, not its class. Pass {self.executor.__name__}()."
            )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures executor, not {self.executor!r}."
            )

    @property
    def thread_count(self) -> int:
        return default_threads() if self.threads is None else self.threads

    def within_task(self) -> "Workers":
        """For work inside a task: an executor cannot be sent to its own workers."""
        return replace(self, executor=None, progress=False)

    def tasks(
        self, work: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> Iterable[Result]:
        """Large picklable tasks, which use threads themselves: on the executor, or one by one."""
        work = partial(_with_one_blas_thread, work)
        results = map(work, tasks) if self.executor is None else run_on(self.executor, work, tasks)
        return tracked(results, len(tasks), label, self.progress)

    def threaded(
        self, work: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> Iterable[Result]:
        """Small tasks that release the GIL."""
        work = partial(_with_one_blas_thread, work)
        return tracked(_threaded(work, tasks, self.thread_count), len(tasks), label, self.progress)

    def blocks(
        self, work: Callable[[slice], Result], count: int, width: float, label: str = "Predicting"
    ) -> Iterator[Result]:
        """`work` on slices of `count` queries of about `width` entries each; once, if none."""
        keep_freed_memory()
        size = int(min(BLOCK_ENTRIES / max(width, 1), _MOST_QUERIES, count / self.thread_count + 8))
        size = max(size, 1)
        slices = [slice(start, min(start + size, count)) for start in range(0, count or 1, size)]

        def halving(block: slice) -> list[Result]:
            try:
                return [work(block)]
            except BlockTooLarge:
                if block.stop - block.start < 2:
                    raise MemoryError("One subject's neighborhoods exceed a block.") from None
            middle = (block.start + block.stop) // 2
            return halving(slice(block.start, middle)) + halving(slice(middle, block.stop))

        for results in self.threaded(halving, slices, label):
            yield from results


def _with_one_blas_thread(work: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread():
        return work(task)


def _threaded(
    work: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> Iterator[Result]:
    if threads == 1 or len(tasks) < 2:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from in_order(pool, work, tasks, ahead=4 * threads)
    finally:
        # Not waiting lets Ctrl-C return at once.
        pool.shutdown(wait=False, cancel_futures=True)
