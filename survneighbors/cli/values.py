"""From the words of a command line to Python values."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

import polars as pl

from survneighbors.neighborhoods.kernels import Gaussian
from survneighbors.table.features import is_text

_WORDS = {"true": True, "false": False, "none": None}


def parsed_codes(words: list[str] | None, events: pl.Series) -> list[Any] | None:
    """Values of the event column, as labels or as numbers like its own."""
    return words if not words or is_text(events) else parsed_values(words)


def parsed_cause(options: Namespace, events: pl.Series) -> Any:
    return (
        options.cause if options.cause is None or is_text(events) else parsed_value(options.cause)
    )


def parsed_values(words: list[str]) -> list[Any]:
    """Values may be set apart by spaces or by commas."""
    return [parsed_value(part) for word in words for part in word.split(",") if part]


def parsed_value(word: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    if word.lower().startswith("gaussian"):
        return Gaussian(parsed_value(word.partition(":")[2] or "1"))
    return _WORDS.get(word.lower(), word)
