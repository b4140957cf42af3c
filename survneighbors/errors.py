"""The package's error and warning, and the checks that many arguments share."""

import math
import sys
import warnings
from collections.abc import Hashable, Iterable, Sequence
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import numpy as np


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class SurvivalWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""


def warn(message: str) -> None:
    """Warn at the first line outside this package, so that users see their own call."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SurvivalWarning, stacklevel=level)


class Notices:
    """Warnings for work that comes in batches, each kind given once."""

    def __init__(self) -> None:
        self._given: dict[Hashable, object] = {}

    def once(self, kind: Hashable, message: str) -> None:
        # One atomic step, since polars hands batches to several threads.
        mine = object()
        if self._given.setdefault(kind, mine) is mine:
            warn(message)


def listing(values: Iterable[Any], most: int = 8) -> str:
    shown = [repr(value) for value in values]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{name}={value!r} is not known. Use one of {listing(choices)}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    if not is_number(value) or math.isinf(value) or value < 0 or (value == 0 and not or_zero):
        bound = "of at least 0" if or_zero else "above 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the extra '{extra}'. "
            f'In the survneighbors folder, run: pip install ".[{extra}]"'
        ) from error
