"""Calling the optional libraries that read other programs' files."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from survneighbors.errors import InputError, SurvivalWarning, import_extra


def import_reader(module: str, extra: str, kind: str) -> ModuleType:
    try:
        return import_extra(module, extra)
    except ImportError as error:
        raise ImportError(f"The file is {kind}. {error}") from error.__cause__


@contextmanager
def failures_as(cause: str, remedy: str) -> Iterator[None]:
    """On a damaged file these libraries raise errors of any class, and Rust's panics."""
    try:
        yield
    except (InputError, SurvivalWarning, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{cause} ({str(error) or type(error).__name__}). {remedy}") from error
