"""Running tasks for a forked worker, in a new interpreter that lasts as long as the worker.

A fork copies polars' thread pool without its threads, and any lock that another thread held, such
as numba's. So the worker only passes bytes along: even unpickling a table could hang it.

A pool that spawns would not do instead. It runs the user's script again, which a script written
for fork does not guard against, and it cannot load functions that were defined in a notebook.
"""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from survneighbors.errors import SurvivalWarning, warn

_IMPORTED_BY = os.getpid()
_START = (
    f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
)
_interpreters: dict[tuple[int, int], tuple[subprocess.Popen[bytes], Connection]] = {}
"""One for each process and thread that has delegated a task."""


def is_forked() -> bool:
    # A worker that was forked before this module was imported has imported it for itself.
    # A fork server's workers inherit whatever its preloaded modules did with polars.
    return os.getpid() != _IMPORTED_BY or (
        multiprocessing.parent_process() is not None
        and multiprocessing.get_start_method(allow_none=True) in ("fork", "forkserver")
    )


def pack(value: Any) -> bytes:
    """The new interpreter lacks the user's script, so functions from there go by value."""
    import cloudpickle  # type: ignore[import-untyped]

    return cloudpickle.dumps(value)


def unpack(reply: bytes) -> Any:
    """The result of a task. Its warnings and its error are raised here, in the caller."""
    result, error, trace, warned = pickle.loads(reply)
    for warning in warned:
        if isinstance(warning, SurvivalWarning):
            warn(str(warning))
        else:
            warnings.warn(warning, stacklevel=2)
    if error is not None:
        raise error from RuntimeError(f"In a worker of the executor:\n{trace}")
    return result


def delegate(work: bytes, task: bytes) -> bytes:
    owner = os.getpid(), threading.get_ident()
    process, connection = _interpreters.pop(owner) if owner in _interpreters else _start()
    try:
        connection.send((work, task))
        reply = connection.recv_bytes()
    except BaseException as error:
        process.kill()
        status = process.wait()
        if isinstance(error, EOFError | OSError):
            raise RuntimeError(
                f"A worker of the executor ended with status {status} during a task. "
                "If it ran out of memory, use fewer workers."
            ) from None
        raise
    _interpreters[owner] = process, connection
    return reply


def _start() -> tuple[subprocess.Popen[bytes], Connection]:
    ours, theirs = multiprocessing.Pipe()
    with theirs:
        command = [sys.executable, "-c", _START, str(theirs.fileno()), *map(str, sys.path)]
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]), ours


def serve(descriptor: int) -> None:
    """Answer tasks until the worker's end of the connection closes."""
    # Ctrl-C reaches the worker too, which ends this process if it is in a task.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with Connection(descriptor) as connection, suppress(EOFError, OSError):
        while True:
            connection.send_bytes(_answer(*connection.recv()))


def _answer(work: bytes, task: bytes) -> bytes:
    outcome: tuple[Any, Exception | None, str]
    with warnings.catch_warnings(record=True) as caught:
        try:
            outcome = pickle.loads(work)(pickle.loads(task)), None, ""
        except Exception as error:
            outcome = None, _portable(error), traceback.format_exc()
    return pack((*outcome, [warning.message for warning in caught]))


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pack(error))
    except Exception:
        return RuntimeError(repr(error))
