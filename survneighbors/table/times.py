"""Times: durations in days, and times that differ only by round-off."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, is_number
from survneighbors.runtime.arrays import Floats, Indices
from survneighbors.table.frames import floats, unnamed

Time = float | timedelta
Times = Time | Iterable[Time]

ROUND_OFF = 1e-12
"""The relative difference below which two computed numbers are taken as equal."""
_R_TOLERANCE = float(np.sqrt(np.finfo(float).eps))
_TICKS_A_DAY = {"ms": 864e5, "us": 864e8, "ns": 864e11}


def time_values(series: pl.Series, *, durations: bool = True) -> Floats:
    """The column as numbers; a Duration in days. `durations=False` refuses a Duration."""
    dtype = series.dtype
    if isinstance(dtype, pl.Duration):
        if not durations:
            raise _unknown_unit(f"{series.name!r} is a Duration")
        return floats(unnamed(series).to_physical()) / _TICKS_A_DAY[dtype.time_unit]
    if dtype.is_temporal():
        raise InputError(
            f"Column {series.name!r} holds dates, not lengths of time. Subtract the start. "
            f'In Python, with_columns(days=pl.col("{series.name}") - pl.col("start")) does that.'
        )
    if not dtype.is_numeric() and dtype != pl.Null:
        raise InputError(
            f"Column {series.name!r} is {dtype}, but times must be numbers or Durations. "
            "Convert it, or name another column."
        )
    if dtype.is_float() and dtype != pl.Float64:
        return as_written(floats(series), dtype)
    return floats(series)


def as_written(times: Floats, dtype: Any) -> Floats:
    """The times as a column of this type would hold them, each as its shortest decimal.

    In single precision 0.1 is a little more than 0.1, and its event would come too late.
    """
    if not dtype.is_float() or dtype == pl.Float64:
        return times
    narrow = pl.Series(times.ravel()).cast(dtype)
    return floats(narrow.cast(pl.String).cast(pl.Float64)).reshape(times.shape)


def time_value(name: str, value: Any, *, durations: bool = True) -> float:
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, np.floating):
        value = float(str(value))
    if isinstance(value, timedelta):
        if not durations:
            raise _unknown_unit(f"{name} is a timedelta")
        value = value / timedelta(days=1)
    if isinstance(value, Iterable | pl.DataFrame | pl.LazyFrame) and not isinstance(value, str):
        raise InputError(
            f"{name} must be one time, not a {type(value).__name__}. An expression goes in "
            "table.with_columns(model.survival(t)); for several times, use model.curves."
        )
    if not is_number(value) or value < 0:
        raise InputError(f"{name} must be a time of at least 0, not {value!r}.")
    return float(value)


def time_in(name: str, value: Any, dtype: Any) -> float:
    """A time, in the unit and at the precision of a column of this type."""
    time = time_value(name, value, durations=dtype == pl.Duration)
    return float(as_written(np.array(time), dtype))


def time_list(name: str, values: Any, *, durations: bool = True) -> Floats:
    if isinstance(values, pl.Series) and values.dtype.is_float():
        values = time_values(values)
    several = isinstance(values, Iterable) and not isinstance(values, str | pl.DataFrame)
    each = values if several else [values]
    return np.array([time_value(name, value, durations=durations) for value in each], np.float64)


def _unknown_unit(what: str) -> InputError:
    return InputError(
        f"{what}, but the other times are plain numbers of an unknown unit. "
        "Use numbers throughout, or Durations throughout."
    )


def merge_near_ties(times: Floats, origin: float = 0.0) -> Floats:
    """R's `timefix`: each run of times that differ by round-off becomes its smallest.

    Their size counts from the `origin`. In calendar years, R would merge a quarter of an hour.
    """
    distinct, position = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return times
    mean = distinct.mean() - origin
    # R also has an absolute tolerance, which would merge everything in a very large unit.
    tolerance = _R_TOLERANCE * (max(mean, 1.0) if mean > 1e-3 else mean)
    opens_run = np.concatenate([[True], np.diff(distinct) > tolerance + 4 * ROUND_OFF * origin])
    return distinct[opens_run][np.cumsum(opens_run) - 1][position]


def last_at_or_before(grid: Floats, times: Any) -> Indices:
    """The position in `grid` of the last time that is not after each time; -1 if none."""
    return np.asarray(np.searchsorted(grid, times * (1 + ROUND_OFF), "right") - 1, np.int32)


def last_before(grid: Floats, times: Any) -> Indices:
    return np.asarray(np.searchsorted(grid, times * (1 - ROUND_OFF), "left") - 1, np.int32)
