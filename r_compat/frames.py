"""Tables between polars and R. Names and values cross as data, and are never parsed."""

from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from r_compat.session import call, robjects

_MICROSECONDS = 1e6
_LARGEST_R_INTEGER = 2**31 - 1


def to_r(data: pl.DataFrame | pl.LazyFrame) -> Any:
    """A polars table as an R data frame.

    Null becomes `NA`; Categorical and Enum, factors; Date, `Date`; Datetime, `POSIXct`; and
    Duration, `difftime`. Integers beyond R's range become doubles, if that loses no digit.
    """
    frame = data.lazy().collect()
    columns = [_to_vector(series) for series in frame]
    return call("make_frame", robjects().StrVector(frame.columns), len(frame), *columns)


def from_r(frame: Any) -> pl.DataFrame:
    """An R data frame as a polars table; a factor becomes an Enum.

    A level `NA`, as `addNA` makes, becomes null. Row names other than numbers become the
    column `row_name`.
    """
    if not call("is_frame", frame)[0]:
        raise sn.InputError("from_r takes an R data frame. Convert it with as.data.frame first.")
    names, *parts = call("describe_frame", frame)
    if len(set(names)) < len(names):
        raise sn.InputError("The data frame repeats a column name. Use make.unique on its names.")
    return pl.DataFrame(
        {name: _from_vector(name, *part) for name, part in zip(names, parts, strict=True)}
    )


def doubles(values: Any) -> Any:
    vector = robjects().vectors.FloatSexpVector
    return vector.from_memoryview(memoryview(np.array(values, np.float64).ravel(order="F")))  # type: ignore[arg-type]


def _to_vector(series: pl.Series) -> Any:
    name, series = series.name, series.alias("")
    dtype, text = series.dtype, robjects().StrVector
    missing, detail = doubles(series.is_null().to_numpy()), []
    if dtype == pl.String:
        if series.str.contains("\0", literal=True).any():
            raise sn.InputError(f"Column {name!r} has a NUL, which R cannot hold. Remove it.")
        return call("make_column", "character", text(series.fill_null("").to_list()), missing, "")
    if dtype in (pl.Categorical, pl.Enum):
        labels = series.cast(pl.String)
        levels = (
            dtype.categories if isinstance(dtype, pl.Enum) else labels.drop_nulls().unique().sort()
        )
        kind = "factor"
        values = labels.cast(pl.Enum(levels)).to_physical()
        detail = levels.to_list()
    elif isinstance(dtype, pl.Datetime):
        kind = "POSIXct"
        values = series.dt.epoch("us") / _MICROSECONDS
        detail = [dtype.time_zone or "UTC"]
    elif dtype == pl.Duration:
        kind, values = "difftime", series.dt.total_microseconds() / _MICROSECONDS
    elif dtype == pl.Date:
        kind, values = "Date", series.to_physical()
    else:
        kind, values = _number_kind(name, series), series
    return call(
        "make_column", kind, doubles(values.cast(pl.Float64).fill_null(0)), missing, text(detail)
    )


def _number_kind(name: str, series: pl.Series) -> str:
    if series.dtype in (pl.Boolean, pl.Null):
        return "logical"
    if not series.dtype.is_numeric():
        raise sn.InputError(f"Column {name!r} is {series.dtype}, which R lacks. Cast or drop it.")
    if not series.dtype.is_integer():
        return "double"
    largest = max(abs(int(extreme or 0)) for extreme in (series.min(), series.max()))  # type: ignore[arg-type]
    if largest > 2**53:
        raise sn.InputError(f"Column {name!r} has integers that R would round. Cast it to text.")
    return "integer" if largest <= _LARGEST_R_INTEGER else "double"


def _from_vector(name: str, kinds: Any, values: Any, missing: Any, detail: Any) -> pl.Series:
    kind = kinds[0]
    if kind == "other":
        raise sn.InputError(f"Column {name!r} is a list or a matrix. Flatten it or drop it in R.")
    series = (
        pl.Series(list(values), dtype=pl.String)
        if kind == "character"
        else pl.Series(np.array(values))
    )
    series = series.set(pl.Series(np.array(missing) > 0), None)
    if kind == "factor":
        levels = pl.Series(list(detail), dtype=pl.Enum(list(detail)))
        return levels.gather(series.cast(pl.UInt32))
    if kind in ("POSIXct", "difftime"):
        ticks = (series * _MICROSECONDS).round().cast(pl.Int64)
        return ticks.cast(pl.Duration("us") if kind == "difftime" else pl.Datetime("us", detail[0]))
    if kind == "Date":
        return series.floor().cast(pl.Int32).cast(pl.Date)
    return series.cast({"logical": pl.Boolean, "integer": pl.Int64}.get(kind, series.dtype))
