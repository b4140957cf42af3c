"""R's date-times, which are moments that a reader sees on the clock of some time zone."""

import os
from contextlib import suppress

import polars as pl

from survneighbors.reading.stored import Variable

_QUARTER_HOUR = 900 * 10**6
_MOST_SHIFT = 3600 * 10**6
"""That of summer time, in microseconds."""


def in_zone(name: str, moments: pl.Series, zone: str | None) -> Variable:
    """Without a zone of their own they are in this machine's, as in R."""
    remedy = f'In R, set attr(data${name}, "tzone") to the zone in which they were written.'
    try:
        local = moments.dt.convert_time_zone(zone or _local_zone())
    except pl.exceptions.PolarsError:
        warning = f"Column {name!r} has no known time zone, so its times are given in UTC. {remedy}"
        return Variable(moments, warning=warning)
    if zone or not _are_midnights_elsewhere(local):
        return Variable(local)
    warning = (
        f"Column {name!r} has no time zone, so its times are given in this machine's. They "
        f"look like midnights in another, and may then show the wrong day. {remedy}"
    )
    return Variable(local, warning=warning)


def _local_zone() -> str:
    setting = os.environ.get("TZ", "").removeprefix(":") or "/etc/localtime"
    if os.path.isabs(setting):
        with suppress(OSError):
            setting = os.readlink(setting)
    return setting.rpartition("zoneinfo/")[2]


def _are_midnights_elsewhere(moments: pl.Series) -> bool:
    clock = moments.drop_nulls().dt.time().to_physical() // 1000
    if not (clock > 0).any() or (clock % _QUARTER_HOUR > 0).any():
        return False
    in_utc = moments.drop_nulls().to_physical().unique() % (24 * _MOST_SHIFT)
    shifts = (in_utc - in_utc[0] + _MOST_SHIFT) % (24 * _MOST_SHIFT)
    return bool((shifts <= 2 * _MOST_SHIFT).all())
