"""Running tasks on an executor: results in order, or an error that says what to change."""

import pickle
import re
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from survneighbors.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

# pickle, cloudpickle, loky and Dask share no exception type, only these words.
_PICKLING_FAILURE = re.compile("pickl|serializ|local object", re.IGNORECASE)


def run_on(
    executor: Executor, work: Callable[[Task], Result], tasks: Sequence[Task]
) -> Iterator[Result]:
    """`work` on each task, on an executor of the user's, about which nothing is known."""
    if hasattr(executor, "get_executor"):
        # A Dask client, whose own futures are not those of concurrent.futures.
        executor = executor.get_executor()
    if not isinstance(executor, ThreadPoolExecutor):
        return _run_remotely(executor, work, tasks)
    if threading.current_thread() in getattr(executor, "_threads", ()):
        # The pool's threads could all be waiting here, with none left to run the tasks.
        return map(work, tasks)
    return in_order(executor, work, tasks, len(tasks))


def _run_remotely(
    executor: Executor, work: Callable[[Task], Result], tasks: Sequence[Task]
) -> Iterator[Result]:
    # Imported here because multiprocessing would slow the import of the package.
    from survneighbors.runtime import forked

    def results(calls: Sequence[Callable[[], Any]]) -> Iterator[Any]:
        return in_order(executor, _call, [_Unique(call) for call in calls], len(calls))

    try:
        if next(results([forked.is_forked])):
            packed = forked.pack(work)
            calls = [partial(forked.delegate, packed, forked.pack(task)) for task in tasks]
            yield from map(forked.unpack, results(calls))
        else:
            yield from results([partial(work, task) for task in tasks])
    except BrokenExecutor as error:
        raise type(error)(
            "A worker of the executor died. Unless it ran out of memory, it could not load its "
            'task: put the script\'s work under `if __name__ == "__main__":`, and define any '
            "metric or kernel function in a module that can be imported. Then use a new executor."
        ) from error
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RuntimeError) as error:
        if _PICKLING_FAILURE.search(str(error)) and (cause := _pickling_error(work, tasks)):
            raise InputError(
                f"The executor cannot send the method to its workers: {cause}. Define any metric "
                "or kernel function at the top level of a module, with no lock or open file in "
                "it, or use a ThreadPoolExecutor."
            ) from error
        raise


class _Unique:
    """Dask runs equal tasks once. Two fits would share the result, and each could cancel it."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call, self.identity = call, uuid.uuid4()


def _call(task: _Unique) -> Any:
    return task.call()


def _pickling_error(*values: Any) -> Exception | None:
    try:
        pickle.dumps(values)
    except Exception as error:
        return error
    return None


def in_order(
    executor: Executor, work: Callable[[Task], Result], tasks: Iterable[Task], ahead: int
) -> Iterator[Result]:
    """The results, with at most `ahead` tasks submitted beyond the one that is awaited."""
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            if len(pending) > ahead:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    except BrokenExecutor:
        # A broken pool is failing these itself, and before Python 3.12 trips on a cancelled one.
        pending.clear()
        raise
    finally:
        for future in pending:
            future.cancel()


def _result(future: Future[Result]) -> Result:
    # Once polars is imported, Ctrl-C does not end a wait that has no timeout.
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()
