"""The dates and times of Stata, SAS and SPSS: numbers, which only their display format gives away.

A format is known by its family, since users spell out their own within each.
"""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

_DAY = 86_400
# UTC gained a second before the first of each of these months.
_LEAP_MONTHS = np.array(
    [
        *(
            f"{year}-01"
            for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
        ),
        *(
            f"{year}-07"
            for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
        ),
    ],
    "datetime64[M]",
)
_MONTHS_A_PERIOD = {"month": 1, "quarter": 3, "half-year": 6}


class FormatFamily(NamedTuple):
    formats: str
    """A pattern for the whole format."""
    dtype: type[pl.DataType]
    unit: float | str
    """In seconds, or the name of one whose length varies."""


class Calendar(NamedTuple):
    origin: date
    families: tuple[FormatFamily, ...]

    def converted(self, values: pl.Series, display: str | None) -> pl.Series:
        """As they are, if the format is not one of dates or times."""
        found = (each for each in self.families if re.fullmatch(each.formats, display or ""))
        if not values.dtype.is_numeric() or (family := next(found, None)) is None:
            return values
        seconds = _seconds(values.cast(pl.Float64).fill_null(0).to_numpy(), family.unit)
        origin = (self.origin - date(1970, 1, 1)).days * _DAY
        if family.dtype == pl.Date:
            result = pl.Series((seconds + origin) // _DAY).cast(pl.Int32).cast(pl.Date)
        else:
            seconds = seconds + (origin if family.dtype == pl.Datetime else 0)
            result = pl.Series(seconds * 1e6).round().cast(pl.Int64).cast(family.dtype("us"))  # type: ignore[call-arg]
        return result.set(values.is_null(), None)


def _seconds(counts: np.ndarray, unit: float | str) -> np.ndarray:
    """Since the origin. Only Stata, which counts from 1960, has units that vary."""
    if not isinstance(unit, str):
        return counts * unit

    def start_of(months: np.ndarray) -> np.ndarray:
        first = np.datetime64("1960-01")
        return ((first + months.astype(np.int64)) - first.astype("datetime64[s]")).astype(float)

    if unit == "week":
        # Stata's year has 52 weeks, of which the last is longer.
        return start_of(12 * (counts // 52)) + np.floor(counts % 52) * 7 * _DAY
    if unit in _MONTHS_A_PERIOD:
        return start_of(np.floor(counts) * _MONTHS_A_PERIOD[unit])
    leaps = start_of(np.sort(_LEAP_MONTHS) - np.datetime64("1960-01")) + np.arange(
        len(_LEAP_MONTHS)
    )
    return counts / 1000 - np.searchsorted(leaps, counts / 1000, "right")


# A time of day becomes a Duration, or 30 hours of follow-up would be 6.
STATA = Calendar(
    date(1960, 1, 1),
    (
        FormatFamily(
            r"%-?t[cC](?:[Hh][Hh]|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:_ ])+", pl.Duration, 0.001
        ),
        FormatFamily(r"%-?tc.*", pl.Datetime, 0.001),
        FormatFamily(r"%-?tC.*", pl.Datetime, "millisecond with leap seconds"),
        FormatFamily(r"%-?t?d.*", pl.Date, _DAY),
        FormatFamily(r"%-?tw.*", pl.Date, "week"),
        FormatFamily(r"%-?tm.*", pl.Date, "month"),
        FormatFamily(r"%-?tq.*", pl.Date, "quarter"),
        FormatFamily(r"%-?th.*", pl.Date, "half-year"),
    ),
)


def _named(names: str) -> str:
    """In any letter case, with any width."""
    return rf"(?i)({'|'.join(names.split())})\d*\.?\d*"


_ISO, _LANGUAGE = "(?:[BE]|IS)8601", "[A-Z]{3}DF"
SAS = Calendar(
    date(1960, 1, 1),
    (
        FormatFamily(
            _named(
                f"DATETIME DATEAMPM MDYAMPM DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV) NLDATM[A-Z]* "
                f"{_ISO}(?:D[NTXZ]|LX) {_LANGUAGE}DT"
            ),
            pl.Datetime,
            1,
        ),
        FormatFamily(
            _named(f"TIME TIMEAMPM TOD HHMM HOUR MMSS NLTIM(?:E|AP) {_ISO}(?:T[MXZ]|LZ)"),
            pl.Duration,
            1,
        ),
        FormatFamily(
            _named(
                "DATE DAY DOWNAME MONTH MONNAME MONYY YYMON YEAR QTRR? JUL(?:DAY|IAN) PDJUL[GI] "
                "(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]? (?:YY)?WEEK[UVW] WEEKDAY "
                "(?:WEEK|WORD)DAT[EX] NLDATE[A-Z]* H(?:EB)?DATE MINGUO NENGO "
                f"{_ISO}DA {_LANGUAGE}(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
            ),
            pl.Date,
            _DAY,
        ),
    ),
)
# Its WKDAY and MONTH are for the plain numbers 1 to 7 and 1 to 12.
SPSS = Calendar(
    date(1582, 10, 14),
    (
        FormatFamily(_named("DATETIME YMDHMS"), pl.Datetime, 1),
        FormatFamily(_named("[DM]?TIME"), pl.Duration, 1),
        FormatFamily(_named("[AEJS]?DATE MOYR QYR WKYR"), pl.Date, 1),
    ),
)
