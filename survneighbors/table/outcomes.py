"""Checking the outcome columns: times, events, entries, weights and ids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, listing, warn
from survneighbors.runtime.arrays import Flags, Floats, Indices
from survneighbors.table.clusters import cluster_codes
from survneighbors.table.frames import (
    category_numbers,
    floats,
    is_missing,
    refuse_rows,
    subject_codes,
    unnamed,
)
from survneighbors.table.sample import Sample
from survneighbors.table.times import merge_near_ties, time_values

_NOUNS = {"causes": "cause", "event_value": "event_value"}
_MEND = "Correct those rows or filter them out."


def read_outcomes(
    named: Mapping[str, pl.Series],
    event_value: tuple[Any, ...] | None = None,
    robust: bool = False,
    *,
    causes: tuple[Any, ...] | None = None,
    durations: bool = True,
) -> Sample:
    """Rows without features, from their columns by role."""
    time, entry = intervals(named["time"], named.get("entry"), durations=durations)
    event = event_flags(
        named["event"], causes or event_value, "causes" if causes else "event_value"
    )
    weight = case_weights(named["weights"]) if "weights" in named else np.ones(len(time))
    sample = Sample.of_outcomes(time, entry, event, weight)
    for number, value in enumerate(causes or ()):
        sample.cause[event_flags(named["event"], (value,))] = number
    subject = sample.subject
    if "id" in named:
        subject = subject_codes(named["id"])
        check_histories(named["id"], subject, time, entry, event)
    cluster = cluster_codes(named["cluster"], subject) if "cluster" in named else subject
    robust, count = robust or "cluster" in named, len(causes) if causes else 1
    return replace(sample, subject=subject, cluster=cluster, robust=robust, causes=count)


def checked_times(series: pl.Series, *, durations: bool = True) -> Floats:
    values = time_values(series, durations=durations)
    refuse_rows(series, ~np.isfinite(values), "is missing or infinite", _MEND)
    refuse_rows(series, values < 0, "is negative", _MEND)
    return values


def intervals(
    time: pl.Series, entry: pl.Series | None, *, durations: bool = True
) -> tuple[Floats, Floats | None]:
    """Exit and entry times, with near ties merged across both."""
    exits = checked_times(time, durations=durations)
    if entry is None:
        return merge_near_ties(exits), None
    entries = checked_times(entry, durations=time.dtype == pl.Duration)
    origin = entries.min() if len(entries) else 0.0
    exits, entries = np.split(merge_near_ties(np.concatenate([exits, entries]), origin), 2)
    refuse_rows(
        entry,
        entries >= exits,
        f"is not before {time.name!r}",
        f"A row is at risk on (entry, time], and times that differ by round-off are one. {_MEND}",
    )
    return exits, entries


def event_flags(
    series: pl.Series, event_value: tuple[Any, ...] | None = None, what: str = "event_value"
) -> Flags:
    """`what` is the argument that gave the values."""
    refuse_rows(series, is_missing(series), "is missing", _MEND)
    if not any(isinstance(value, str) for value in event_value or ()):
        series = category_numbers(series)
    coded_as_numbers = series.dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null)
    if event_value is not None:
        if any(isinstance(value, str) == coded_as_numbers for value in event_value):
            raise _unknown_event_value(series, event_value, what)
        if coded_as_numbers:
            return np.isin(floats(series), np.array(event_value, np.float64))
        return np.array(unnamed(series).cast(pl.String).is_in(list(event_value)).to_numpy())
    if coded_as_numbers and np.isin(values := floats(series), (0, 1)).all():
        return values == 1
    raise InputError(
        f"Column {series.name!r} holds {_codes(series)}, but an event column is Boolean or 0/1. "
        "Fit with event_value= to say which value marks the event; every other value then counts "
        "as censored. If several values are competing events, list them in causes=. A table to "
        "be scored must be coded as the training rows were. In Python, an expression takes a "
        "comparison such as pl.col(...) == 2."
    )


def require_event_values(
    series: pl.Series, event_value: tuple[Any, ...] | None, what: str = "event_value"
) -> None:
    for value in event_value or ():
        if not event_flags(series, (value,), what).any():
            raise _unknown_event_value(series, (value,), what)


def require_some_event(
    series: pl.Series, causes: tuple[Any, ...] | None, event_value: tuple[Any, ...] | None
) -> None:
    """For a cohort other than the training rows, in which one kind of event may never occur.

    A misspelled cause leaves a second value for censoring, which has its own warning.
    """
    values, what = causes or event_value or (), "causes" if causes else "event_value"
    absent = [value for value in values if not event_flags(series, (value,), what).any()]
    if absent and len(absent) == len(values):
        raise _unknown_event_value(series, values, what)
    if absent and not causes:
        warn(str(_unknown_event_value(series, tuple(absent))))


def _unknown_event_value(
    series: pl.Series, event_value: tuple[Any, ...], what: str = "event_value"
) -> InputError:
    return InputError(
        f"No row of column {series.name!r} has the {_NOUNS[what]} {listing(event_value)}. "
        f"Choose {what}= among its values: {_codes(series)}."
    )


def _codes(series: pl.Series) -> str:
    return listing(unnamed(series).unique().sort().to_list())


def case_weights(series: pl.Series) -> Floats:
    if not series.dtype.is_numeric():
        raise InputError(f"Column {series.name!r} is {series.dtype}, but weights are numbers.")
    values = floats(series)
    refuse_rows(series, ~np.isfinite(values), "is missing or infinite", _MEND)
    refuse_rows(series, values < 0, "is negative", _MEND)
    return values


def check_histories(
    ids: pl.Series, subject: Indices, time: Floats, entry: Floats | None, event: Flags
) -> None:
    """A subject's rows must be successive intervals, with an event in the last at most."""
    order = np.lexsort((time, subject))
    earlier, later = order[:-1], order[1:]
    same = subject[earlier] == subject[later]

    def refuse(pairs: Flags, problem: str, remedy: str) -> None:
        faulty = np.zeros(len(subject), bool)
        faulty[later[same & pairs]] = True
        refuse_rows(ids, faulty, problem, remedy)

    if entry is None:
        refuse(
            same,
            "repeats an id",
            "If these are start/stop rows, name the start column with entry=. If the rows only "
            f"belong together, as two eyes do, pass cluster={ids.name!r} in place of id=. If each "
            "row holds one variable, pivot to one row a subject. In Python, sn.start_stop makes "
            "start/stop rows from visits.",
        )
        return
    refuse(
        entry[later] < time[earlier],
        "has overlapping intervals",
        "Each of a subject's rows must start at or after the end of the one before.",
    )
    refuse(
        event[earlier],
        "goes on after the subject's event",
        "Keep each subject's rows up to the first event, and mark the event on that row alone.",
    )
