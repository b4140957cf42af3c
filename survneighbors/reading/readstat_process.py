"""Calling pyreadstat in another process, since one wrong byte in a file can crash it."""

import marshal
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, cast

from survneighbors.errors import InputError, warn
from survneighbors.reading import readstat_worker

# The worker finds its libraries where this process does, and nowhere else. Its code comes down
# the pipe, since a zipped package has no file to run.
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; import marshal, pickle; "
    "exec(marshal.loads(pickle.load(sys.stdin.buffer)))"
)


@contextmanager
def isolated_reader(name: str, content: bytes) -> Iterator[Callable[..., Any]]:
    """pyreadstat's function of that name, applied to `content`. A crash is a ValueError."""
    told = set()

    def read(answer: Callable[[dict[str, Any]], Any], **settings: Any) -> Any:
        result, notes = answer(settings)
        if isinstance(result, Exception):
            raise result
        for note in notes:
            if note not in told:
                told.add(note)
                warn(f"The file's reader reports: {note}")
        return result

    # A frozen program has no interpreter to start, and would only start itself again.
    if getattr(sys, "frozen", False) or not sys.executable:
        yield partial(read, partial(readstat_worker.answer, name, content))
        return
    loader: Any = readstat_worker.__loader__
    with _worker() as ask:
        ask(marshal.dumps(loader.get_code(readstat_worker.__name__)), (name, content))
        yield partial(read, ask)


@contextmanager
def _worker() -> Iterator[Callable[..., Any]]:
    """A function that sends messages and returns the answer, whose first shows that it runs."""
    command, pipe = [sys.executable, "-c", _START, *map(str, sys.path)], subprocess.PIPE
    unstarted = InputError(
        f"Its reader runs in a second process, which {sys.executable!r} could not start. "
        "Run under a plain Python interpreter, or save the table as CSV or Parquet."
    )
    try:
        worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError:
        raise unstarted from None
    requests, answers, failure = worker.stdin, worker.stdout, cast(Exception, unstarted)
    assert requests
    assert answers

    def ask(*messages: Any) -> Any:
        nonlocal failure
        try:
            for message in messages:
                pickle.dump(message, requests)
            requests.flush()
            answer = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise failure from None
        failure = ValueError("its reader crashed or ran out of memory")
        return answer

    try:
        yield ask
    finally:
        worker.kill()
        worker.wait()
        answers.close()
        with suppress(OSError):
            requests.close()
