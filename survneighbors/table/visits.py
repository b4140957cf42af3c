"""From a row for each visit to start/stop rows."""

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, listing, warn
from survneighbors.table.causes import Causes, cause_column, checked_causes, event_values
from survneighbors.table.frames import (
    Table,
    as_frame,
    column,
    gather,
    index_names,
    noted,
    refuse_rows,
    subject_codes,
)
from survneighbors.table.outcomes import checked_times, event_flags, require_some_event


def start_stop(
    data: Table,
    *,
    id: str,
    visit: str,
    time: str,
    event: str,
    event_value: object = None,
    causes: object = None,
) -> pl.DataFrame:
    """Turn a table with a row for each visit into start/stop rows, like R's `tmerge`.

    A visit's values hold from its time until the next visit, or until follow-up ends.

    Args:
        data: The visits, in any order.
        id: The column that names subjects.
        visit: The column of visit times.
        time: The column with the end of the subject's follow-up, the same on all its rows.
        event: The column with how it ended, the same on all its rows.
        event_value: The value that marks the event, if `event` is not Boolean or 0/1.
        causes: The values that are competing events. The result's `event` then holds the cause,
            and on all other rows 0, or `"censored"` among labels.

    Returns:
        The id, `start`, `stop`, a Boolean `event` that is true on a subject's last row at most,
        and the other columns. `visit`, `time` and `event` are used up: as features they would
        tell the future. Fit with `entry="start", time="stop", event="event"` and the `id`.
    """
    frame = as_frame(data, [id, visit, time, event], keep_index=True)
    roles = {"id": id, "visit": visit, "time": time, "event": event}
    ids, visits, ends, events = (column(frame, name, role) for role, name in roles.items())
    others = [series for series in frame if series.name not in roles.values()]
    if taken := {series.name for series in (ids, *others)} & {"start", "stop", "event"}:
        raise InputError(f"The table already has {listing(sorted(taken))}. Rename that column.")
    kinds = checked_causes(causes, event_value)
    marks = kinds or event_values(event_value)
    require_some_event(events, kinds, marks)
    subject, end = subject_codes(ids), checked_times(ends)
    start = checked_times(visits, durations=ends.dtype == pl.Duration)
    happened = event_flags(events, marks, "causes" if kinds else "event_value")
    ending = happened * 1 + sum(
        at * event_flags(events, (kind,)) for at, kind in enumerate(kinds or ())
    )

    order = np.lexsort((start, subject))
    previous = np.arange(len(frame))
    same = subject[order[1:]] == subject[order[:-1]]
    previous[order[1:][same]] = order[:-1][same]
    repeated = (previous != np.arange(len(frame))) & (start == start[previous])
    refuse_rows(visits, repeated, "repeats a subject's visit", "Merge those rows into one.")
    for series, values in ((ends, end), (events, ending)):
        remedy = "It must tell how the subject's follow-up ended, on every one of its rows."
        refuse_rows(series, values != values[previous], "changes within a subject", remedy)
    if late := int((start >= end).sum()):
        warn(f"Left out {counted(late, 'visit')} at or after the end of follow-up.")

    order = order[start[order] < end[order]]
    last = np.diff(subject[order], append=-1) != 0
    starts, next_starts = gather(visits, order), gather(visits, np.roll(order, -1))
    stops = pl.select(pl.when(pl.Series(last)).then(gather(ends, order)).otherwise(next_starts))
    rows = pl.DataFrame(
        [
            gather(ids, order),
            starts.alias("start"),
            stops.to_series().alias("stop"),
            _event_column(kinds, last * ending[order]),
            *(gather(series, order) for series in others),
        ]
    )
    return noted(rows, index=index_names(data))


def _event_column(causes: Causes | None, ending: np.ndarray) -> pl.Series:
    """`ending` is 0, or the number of the cause from 1."""
    if causes is None:
        return pl.Series("event", ending > 0)
    censored = "censored" if isinstance(causes[0], str) else 0
    if censored in causes:
        raise InputError(f"{censored!r} is to mark the rows without an event. Recode that cause.")
    return cause_column((censored, *causes), ending).alias("event")
