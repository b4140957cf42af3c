"""From dates to lengths of follow-up."""

import re
from datetime import date, datetime, timezone
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, listing, warn
from survneighbors.runtime.arrays import Flags, Floats
from survneighbors.table.frames import (
    Table,
    as_frame,
    column,
    floats,
    index_names,
    is_missing,
    noted,
    refuse_rows,
    unnamed,
)

_DAY = 864e8
_FEWEST_TO_TELL = 5
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?([+-]\d\d:\d\d)?)?$"
_YEAR_LAST = r"^(\d\d?)[./-](\d\d?)[./-](\d{4})$"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_PARTS = {
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "m": "(?P<month>[a-z]{3,})",
    "y": r"(?P<year>\d{4})",
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_CLOCK = r"(?:[T:, ]+(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:(?P<half>[ap])m)?)?"
# Digits that touch, as a day's and a year's could, might be parted in the wrong place.
_WITH_MONTH_NAME = [
    re.compile(
        _WEEKDAY + r"(?:[-./, ]+|(?<!\d)|(?!\d))".join(map(_PARTS.__getitem__, order)) + _CLOCK,
        re.IGNORECASE,
    )
    for order in ("dmy", "mdy", "ymd")
]


def follow_up(
    data: Table, *, start: str, end: str, until: date | str, reason: str | None = None
) -> pl.DataFrame:
    """Turn dates into `time`, in days, and a Boolean `event`.

    An end after `until` is censored there. Rows that start after it are left out, with a warning
    that counts them. The date columns are dropped, since as features they would tell the future.

    Args:
        data: The table. Its dates are Dates, Datetimes, or text such as 2024-12-31 or
            31 Dec 2024. Text with an offset is converted to UTC. A named pandas index becomes a
            column.
        start: The column of dates on which follow-up began.
        end: The column of event dates, null while a subject is event-free.
        until: The last day of observation: a date, or a column with each subject's own.
        reason: For competing risks, the column that says why follow-up ended. `event` then has its
            values, and `"censored"` or 0 for those who had not ended by `until`. It is dropped too.
    """
    frame = as_frame(data, [start, end, until, reason], keep_index=True)
    used = {"start": column(frame, start, "start"), "end": column(frame, end, "end")}
    if isinstance(until, str) and (until in frame.columns or not _is_typed_date(until)):
        used["until"] = column(frame, until, "until")
    elif not isinstance(until, date | str | np.datetime64):
        raise InputError(f"until must be a date or the name of a column, not {until!r}.")
    if reason is not None:
        used["reason"] = column(frame, reason, "reason")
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
    _warn_of_later_knowledge(others, np.isnan(ends), ends > stops)
    outcome = pl.Series(event) if reason is None else _reasons(used["reason"], event)
    table = pl.DataFrame([*others, pl.Series("time", time / _DAY), outcome.alias("event")])
    return noted(table.filter(pl.Series(~(begins > stops))), index=index_names(data))


def _reasons(series: pl.Series, event: Flags) -> pl.Series:
    values, none = unnamed(series), 0
    if not series.dtype.is_numeric():
        values, none = values.cast(pl.String), "censored"  # type: ignore[assignment]
    unknown = is_missing(series) | (values == none).fill_null(True).to_numpy()
    remedy = "Give each row that has ended a reason, such as 'unknown' or 9."
    refuse_rows(series, event & unknown, f"is missing or {none!r} despite an end", remedy)
    return pl.select(pl.when(pl.Series(event)).then(values).otherwise(pl.lit(none))).to_series()


def _warn_of_later_knowledge(columns: list[pl.Series], never: Flags, later: Flags) -> None:
    """A column such as the reason for leaving still tells of the ends that were cut off."""
    if not later.any() or min(never.sum(), (~never).sum()) < _FEWEST_TO_TELL:
        return
    for series in (each for each in columns if each.dtype != pl.Object):
        staying, leaving = (unnamed(series).filter(each).unique() for each in (never, ~never))
        if len(staying) == 1 and pl.concat([staying, leaving]).n_unique() > len(leaving):
            warn(
                f"Column {series.name!r} shows which rows have an end, also the {later.sum():,} "
                "whose end lies after until=. As a feature or as the event, it would tell the "
                "future. Drop it, or if it says why they ended, name it in reason=."
            )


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
    if text.str.contains("[A-Za-z]{3}").any():
        spelled = text.unique().drop_nulls()
        text = text.replace(spelled, pl.Series(list(map(_with_month_number, spelled))))
    text = text.str.replace(r"^(\d{4})/(\d\d)/", "${1}-${2}-").str.replace("Z$", "+00:00")
    if text.str.contains(_YEAR_LAST).any():
        text = text.str.replace(_YEAR_LAST, _iso_order(series.name, text))
        text = text.str.replace(r"-(\d)-", "-0${1}-").str.replace(r"-(\d)$", "-0${1}")
    iso = text.zip_with(text.str.contains(_ISO).fill_null(False), text.clear(len(text)))
    parsed = pl.Series(series.name, list(map(_parsed, iso)), pl.Datetime("us"))
    unread = (unnamed(parsed).is_null() & text.is_not_null()).to_numpy()
    refuse_rows(series, unread, "is no date", "Write dates as year-month-day, such as 2024-12-31.")
    return parsed


def _is_typed_date(text: str) -> bool:
    return _with_month_number(text.strip())[:1].isdigit()


def _with_month_number(text: str) -> str:
    """Year-month-day, from a date with an English month's name; any other text as it is."""
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _WITH_MONTH_NAME)), None)
    name = found["month"].lower() if found else ""
    month = next((at for at, each in enumerate(_MONTHS, 1) if each.startswith(name)), None)
    if found is None or month is None:
        return text
    day = f"{found['year']}-{month:02}-{int(found['day']):02}"
    if found["hour"] is None or (found["half"] and not 1 <= int(found["hour"]) <= 12):
        return day if found["hour"] is None else text
    hour = (
        int(found["hour"]) % 12 + 12 * (found["half"].lower() == "p")
        if found["half"]
        else int(found["hour"])
    )
    return f"{day} {hour:02}{found['rest']}"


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
