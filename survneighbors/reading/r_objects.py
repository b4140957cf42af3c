"""From the objects that rdata parses to columns.

rdata's own converter goes through pandas and stops at a column it does not know, such as `Surv`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, warn
from survneighbors.reading.stored import Variable
from survneighbors.reading.time_zones import in_zone

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_VECTORS = {"LGL": pl.Boolean, "INT": pl.Int64, "REAL": pl.Float64, "STR": pl.String}
_MOST_MATRIX_COLUMNS = 1_000_000
_LATIN1_FLAG, _UTF8_FLAG = 4, 8


class RValue:
    """A parsed R object, and the encoding of its text where that has no mark of its own."""

    def __init__(self, parsed: Any, encoding: str) -> None:
        self.parsed = parsed.referenced_object or parsed
        self.encoding = encoding
        self.kind: str = self.parsed.info.type.name

    def members(self) -> Iterator[tuple[str, "RValue"]]:
        """The names and elements of a list or a pairlist."""
        if self.kind == "VEC":
            names = self.listed("names")
            for at, each in enumerate(self.parsed.value):
                yield (names and names[at]) or str(at + 1), RValue(each, self.encoding)
        pair = self.parsed
        while pair.info.type.name == "LIST":
            symbol = pair.tag.referenced_object or pair.tag
            yield self._decode(symbol.value) or "", RValue(pair.value[0], self.encoding)
            pair = pair.value[1]

    def attribute(self, name: str) -> "RValue | None":
        if self.parsed.attributes is None:
            return None
        return dict(RValue(self.parsed.attributes, self.encoding).members()).get(name)

    def listed(self, name: str) -> list[Any]:
        """The values of an attribute; none if it is absent."""
        found = self.attribute(name)
        return found.vector().to_list() if found and found.kind in _VECTORS else []

    def classes(self) -> list[str]:
        return self.listed("class")

    def vector(self) -> pl.Series:
        values = self.parsed.value
        if self.kind == "STR":
            return pl.Series([self._decode(each) for each in values], dtype=pl.String)
        series = pl.Series(np.ma.getdata(values), nan_to_null=True).cast(_VECTORS[self.kind])
        return series.set(pl.Series(np.ma.getmaskarray(values)), None)

    def _decode(self, string: Any) -> str | None:
        if string.value is None:
            return None
        flags = string.info.gp
        # R's "latin1" is Windows-1252, and a session in the C locale passes UTF-8 through.
        encoding = "utf-8" if flags & _UTF8_FLAG else self.encoding
        encoding = "cp1252" if flags & _LATIN1_FLAG else encoding
        for each in (encoding, "utf-8"):
            with suppress(UnicodeDecodeError, LookupError):
                return string.value.decode(each)
        raise InputError(
            f"The text {string.value[:40]!r} is not {encoding}. "
            'Name its encoding, as in encoding="cp1252".'
        )


def frame_variables(frame: RValue, whole: bool) -> dict[str, Variable]:
    """`whole` says that all columns are wanted, so that one which is left out draws a warning."""
    variables = {}
    # Row numbers are no data, but row names are.
    row_names = frame.listed("row.names")
    if any(isinstance(name, str) and not name.isdigit() for name in row_names):
        variables["row_name"] = Variable(pl.Series(row_names))
    for name, column in frame.members():
        if column.kind not in _VECTORS:
            if whole:
                warn(
                    f"Column {name!r} is not a vector of numbers or text, so it was left out. "
                    "To keep it, make it one in R."
                )
            continue
        for suffix, variable in _variables(name, column):
            if name + suffix in variables:
                raise InputError(f"It names {name + suffix!r} twice. Rename one of the columns.")
            variables[name + suffix] = variable
    if len({len(variable.values) for variable in variables.values()}) > 1:
        raise InputError("Its columns differ in length. Save the data frame again.")
    return variables


def _variables(name: str, column: RValue) -> Iterator[tuple[str, Variable]]:
    """A matrix, such as `Surv` or `scale` makes, gives one for each column, as in `write.csv`."""
    if "POSIXct" in column.classes():
        moments = _microseconds(column.vector()).cast(pl.Datetime("us", "UTC"))
        yield "", in_zone(name, moments, next(iter(column.listed("tzone")), None))
        return
    values, shape = _values(column), column.listed("dim")
    if len(shape) != 2 or shape[1] == 1:
        yield "", Variable(values, _value_labels(column))
        return
    if min(shape) < 0 or len(values) != math.prod(shape) or shape[1] > _MOST_MATRIX_COLUMNS:
        raise InputError(f"Column {name!r} is a damaged or very wide matrix. Remove it in R.")
    dimensions = column.attribute("dimnames")
    last = [each for _, each in dimensions.members()][-1] if dimensions else None
    names = last.vector() if last and last.kind == "STR" else range(1, shape[1] + 1)
    for at, suffix in enumerate(names):
        yield f".{suffix}", Variable(values.slice(at * shape[0], shape[0]))


def _values(column: RValue) -> pl.Series:
    classes, values = column.classes(), column.vector()
    if "factor" in classes:
        levels = pl.Series(column.listed("levels"), dtype=pl.String)
        return levels.gather(values - 1).cast(
            pl.Enum(levels.drop_nulls().unique(maintain_order=True))
        )
    if "Date" in classes:
        return values.floor().cast(pl.Int32, strict=False).cast(pl.Date)
    if "difftime" in classes:
        seconds = values.cast(pl.Float64) * _SECONDS[column.listed("units")[0]]
        return _microseconds(seconds).cast(pl.Duration("us"))
    if "integer64" in classes:
        # bit64 keeps its integers in the bits of doubles, with the smallest for NA.
        whole = pl.Series(np.asarray(column.parsed.value).view(np.int64))
        return whole.set(whole == np.iinfo(np.int64).min, None)
    # haven keeps the codes that SPSS declares missing.
    for code in column.listed("na_values"):
        values = values.set((values == code).fill_null(False), None)
    if bounds := column.listed("na_range"):
        values = values.set(values.is_between(*bounds).fill_null(False), None)
    return values


def _microseconds(seconds: pl.Series) -> pl.Series:
    return (seconds.cast(pl.Float64) * 1e6).round().cast(pl.Int64, strict=False)


def _value_labels(column: RValue) -> dict[Any, str]:
    """Those that haven attaches to what it reads from Stata, SAS or SPSS."""
    labels = column.attribute("labels")
    if labels is None or not {"haven_labelled", "labelled"} & set(column.classes()):
        return {}
    pairs = zip(labels.vector(), labels.listed("names"), strict=False)
    return {code: label for code, label in pairs if code is not None}
