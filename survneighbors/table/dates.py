"""From dates to lengths of follow-up."""

from datetime import date, datetime, timezone
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, listing, warn
from survneighbors.runtime.arrays import Floats
from survneighbors.table.frames import Table, as_frame, column, floats, refuse_rows, unnamed

_DAY = 864e8
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?([+-]\d\d:\d\d)?)?$"
_YEAR_LAST = r"^(\d\d?)[./-](\d\d?)[./-](\d{4})$"


def follow_up(data: Table, *, start: str, end: str, until: date | str) -> pl.DataFrame:
    """Turn dates into `time`, in days, and a Boolean `event`.

    An end after `until` is censored there. Rows that start after it are left out, with a warning
    that counts them. The date columns are dropped, since as features they would tell the future.

    Args:
        data: The table. Its dates are Dates, Datetimes, or text such as 2024-12-31. Text with
            an offset is converted to UTC.
        start: The column of dates on which follow-up began.
        end: The column of event dates, null while a subject is event-free.
        until: The last day of observation: a date, or a column with each subject's own.
    """
    frame = as_frame(data, [start, end, until])
    used = {"start": column(frame, start, "start"), "end": column(frame, end, "end")}
    if isinstance(until, str) and (until in frame.columns or not until[:1].isdigit()):
        used["until"] = column(frame, until, "until")
    elif not isinstance(until, date | str | np.datetime64):
        raise InputError(f"until must be a date or the name of a column, not {until!r}.")
    others = [
        series for series in frame if series.name not in [each.name for each in used.values()]
    ]
    if taken := {"time", "event"} & {series.name for series in others}:
        raise InputError(f"The table already has {listing(sorted(taken))}. Rename that column.")
    one = until.astype("datetime64[us]").item() if isinstance(until, np.datetime64) else until
    last = used["until"] if "until" in used else pl.Series("until", [one]).gather([0] * len(frame))
    begins, ends, stops = _ticks([as_dates(each) for each in (used["start"], used["end"], last)])
    refuse_rows(
        used["start"], np.isnan(begins), "is missing", "Correct those rows or filter them out."
    )
    refuse_rows(
        used["end"], ends < begins, f"is before {start!r}", "Correct those rows or filter them out."
    )
    refuse_rows(
        last, np.isnan(stops) & np.isnan(ends), "is missing", "A row without an end needs it."
    )
    if late := int((begins > stops).sum()):
        warn(f"Left out {counted(late, 'row')} that start after the end of observation.")
    time, event = np.fmin(ends, stops) - begins, ~np.isnan(ends) & ~(ends > stops)
    table = pl.DataFrame([*others, pl.Series("time", time / _DAY), pl.Series("event", event)])
    return table.filter(pl.Series(~(begins > stops)))


def _ticks(columns: list[pl.Series]) -> list[Floats]:
    """Microseconds on the clock of the first time zone among them; the last is `until`."""
    zones = [zone for series in columns if (zone := getattr(series.dtype, "time_zone", None))]
    ticks = []
    for series in map(unnamed, columns):
        if getattr(series.dtype, "time_zone", None):
            series = series.dt.convert_time_zone(zones[0]).dt.replace_time_zone(None)
        ticks.append(floats(series.cast(pl.Datetime("us")).to_physical()))
    # Where events have a time of day, a last day counts in full.
    if np.nansum(np.concatenate(ticks[:2]) % _DAY) and not np.nansum(ticks[2] % _DAY):
        ticks[2] += _DAY - 1
    return ticks


def as_dates(series: pl.Series) -> pl.Series:
    if series.dtype in (pl.Date, pl.Datetime):
        return series
    if series.null_count() == len(series):
        return pl.Series(series.name, [None] * len(series), pl.Date)
    if series.dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise InputError(
            f"Column {series.name!r} is {series.dtype}. Give it dates, such as 2024-12-31."
        )
    text: Any = unnamed(series).cast(pl.String).str.strip_chars().replace("", None)
    text = text.str.replace(r"^(\d{4})/(\d\d)/", "${1}-${2}-").str.replace("Z$", "+00:00")
    if text.str.contains(_YEAR_LAST).any():
        text = text.str.replace(_YEAR_LAST, _iso_order(series.name, text))
        text = text.str.replace(r"-(\d)-", "-0${1}-").str.replace(r"-(\d)$", "-0${1}")
    iso = text.zip_with(text.str.contains(_ISO).fill_null(False), text.clear(len(text)))
    parsed = pl.Series(series.name, list(map(_parsed, iso)), pl.Datetime("us"))
    unread = (unnamed(parsed).is_null() & text.is_not_null()).to_numpy()
    refuse_rows(series, unread, "is no date", "Write dates as year-month-day, such as 2024-12-31.")
    return parsed


def _parsed(text: str | None) -> datetime | None:
    try:
        moment = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment.astimezone(timezone.utc).replace(tzinfo=None) if moment.tzinfo else moment


def _iso_order(name: str, text: pl.Series) -> str:
    """Only a number above 12 can tell a day from a month."""
    first, second = (text.str.extract(_YEAR_LAST, part).cast(pl.Int64) for part in (1, 2))
    day_first, month_first = bool((first > 12).any()), bool((second > 12).any())
    if day_first == month_first and (first != second).any():
        example = text.filter(first != second)[0]
        raise InputError(
            f"In column {name!r}, the order of day and month in {example!r} cannot be told. "
            "Write dates as year-month-day, such as 2024-12-31."
        )
    return "${3}-${2}-${1}" if day_first else "${3}-${1}-${2}"
