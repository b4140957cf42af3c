"""The process that calls pyreadstat. It runs as a script, and so does not load the package."""

import io
import os
import pickle
import sys
import warnings
from importlib import import_module
from typing import Any


def answer(name: str, content: bytes, settings: dict[str, Any]) -> tuple[Any, list[str]]:
    """What the reader of that name returns or raises, and its warnings."""
    reader = getattr(import_module("pyreadstat"), name)
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = reader(io.BytesIO(content), output_format="dict", **settings)
        except MemoryError:
            result = MemoryError()
        except Exception as error:
            result = ValueError(str(error))
    return result, [str(each.message) for each in caught if each.category is UserWarning]


def serve() -> None:
    """Take a reader's name and a file, then answer each set of arguments that follows."""
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    # Whatever the library prints must stay out of the answers.
    os.dup2(2, 1)
    name, content = pickle.load(requests)
    reply: Any = import_module("pyreadstat").__name__
    while True:
        pickle.dump(reply, answers)
        answers.flush()
        if not requests.peek(1):  # type: ignore[union-attr]
            return
        reply = answer(name, content, pickle.load(requests))


if __name__ == "__main__":
    serve()
