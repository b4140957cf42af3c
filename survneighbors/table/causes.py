"""Competing events: the values of the event column that name them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, listing
from survneighbors.table.frames import unnamed
from survneighbors.table.outcomes import event_flags

Cause = str | int | float
Causes = tuple[Any, ...]


def event_values(event_value: Any, name: str = "event_value") -> Causes | None:
    if event_value is None:
        return None
    several = isinstance(event_value, Iterable) and not isinstance(event_value, str)
    values = tuple(
        value.item() if isinstance(value, np.generic) else value
        for value in (event_value if several else [event_value])
    )
    if not values or not all(isinstance(value, Cause) for value in values):
        raise InputError(f"{name} must be a number, a label or a list, not {event_value!r}.")
    return values


def checked_causes(causes: Any, event_value: Any = None) -> Causes | None:
    values = event_values(causes, "causes")
    if values and event_value is not None:
        raise InputError("Pass causes= for competing events or event_value= for one, not both.")
    if values and len(set(values)) < len(values):
        raise InputError(f"causes must be different, not {listing(values)}. Name each once.")
    return values


def cause_number(causes: Causes | None, cause: Any) -> int:
    """The place of a cause that a user names. Where there is one event, it need not be named."""
    if cause is None and len(causes or ()) < 2:
        return 0
    if causes is None:
        raise InputError(
            f"There is one kind of event, so leave out cause={cause!r}, or give causes=."
        )
    if (isinstance(cause, Iterable) and not isinstance(cause, str)) or cause not in causes:
        problem = "There are several causes" if cause is None else f"There is no cause {cause!r}"
        raise InputError(f"{problem}. Choose cause= among {listing(causes)}.")
    return causes.index(cause)


def cause_column(causes: Causes, numbers: Any) -> pl.Series:
    return pl.Series("cause", list(causes), strict=False).gather(numbers)


def censoring_warning(series: pl.Series, causes: Causes | None) -> str | None:
    """More than one value that is no cause may mean that a cause was forgotten."""
    if causes is None:
        return None
    others = (
        unnamed(series).filter(pl.Series(~event_flags(series, causes, "causes"))).unique().sort()
    )
    if len(others) < 2:
        return None
    return (
        f"In column {series.name!r}, {listing(others)} all count as censored. If one of them is "
        "an event, add it to causes=; if not, give them one value."
    )
