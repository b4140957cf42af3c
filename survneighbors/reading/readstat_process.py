"""Calling pyreadstat in another process, since one wrong byte in a file can crash it."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from survneighbors.errors import warn

# The worker finds its libraries where this process does, and nowhere else.
_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "import runpy; runpy.run_path(sys.argv[1], run_name='__main__')"
)
_WORKER = Path(__file__).with_name("readstat_worker.py")


@contextmanager
def isolated_reader(name: str, content: bytes) -> Iterator[Callable[..., Any]]:
    """pyreadstat's function of that name, applied to `content`. A crash is a ValueError."""
    command = [sys.executable, "-c", _START, str(_WORKER), *map(str, sys.path)]
    pipe = subprocess.PIPE
    worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    requests, answers = worker.stdin, worker.stdout
    assert requests
    assert answers
    pending: list[Any] = [(name, content)]
    told = set()

    def read(**settings: Any) -> Any:
        try:
            for message in [*pending, settings]:
                pickle.dump(message, requests)
            pending.clear()
            requests.flush()
            result, notes = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ValueError("its reader crashed or ran out of memory") from None
        if isinstance(result, Exception):
            raise result
        for note in notes:
            if note not in told:
                told.add(note)
                warn(f"The file's reader reports: {note}")
        return result

    try:
        yield read
    finally:
        worker.kill()
        worker.wait()
        answers.close()
        with suppress(OSError):
            requests.close()
