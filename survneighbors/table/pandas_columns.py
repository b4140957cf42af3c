"""A pandas column as a polars one, with or without pyarrow."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from numbers import Real
from typing import Any

import polars as pl


def from_pandas(name: str, values: Any) -> pl.Series:
    if values.dtype.name == "category":
        # polars would take levels that are numbers for numbers, and would lose their order.
        levels = pl.Series([str(level) for level in values.cat.categories], dtype=pl.String)
        codes = pl.Series(values.cat.codes.to_numpy(), dtype=pl.Int64).replace(-1, None)
        return levels.gather(codes).cast(pl.Enum(list(dict.fromkeys(levels)))).alias(name)
    try:
        return pl.Series(name, values) if _has_pyarrow() else _without_pyarrow(values).alias(name)
    except (TypeError, ValueError, OverflowError, NotImplementedError, pl.exceptions.PolarsError):
        # It is refused only if it is used.
        return pl.Series(name, values.tolist(), pl.Object)


@cache
def _has_pyarrow() -> bool:
    with suppress(ImportError):
        return bool(import_module("pyarrow"))
    return False


def _without_pyarrow(values: Any) -> pl.Series:
    """polars needs pyarrow for text, for nullable types and for time zones."""
    absent, dtype = pl.Series(values.isna().to_numpy()), values.dtype
    if dtype.kind in "mM":
        zone = getattr(dtype, "tz", None)
        plain = values if zone is None else values.dt.tz_convert(None)
        series = pl.Series(plain.to_numpy().astype(f"{dtype.kind}8[us]"))
        return series if zone is None else series.dt.convert_time_zone(_zone_name(zone))
    if dtype.kind in "biuf":
        numbers = getattr(dtype, "numpy_dtype", None) or getattr(dtype, "subtype", dtype)
        return pl.Series(values.to_numpy(numbers, na_value=numbers.type(0))).set(absent, None)
    cells = [None if gap else cell for cell, gap in zip(values.tolist(), absent, strict=True)]
    if len(kinds := {isinstance(cell, Real) for cell in cells if cell is not None}) > 1:
        raise TypeError("numbers among other values")
    return pl.Series(
        cells, dtype=pl.String if dtype.name.startswith("str") else None, strict=kinds != {True}
    )


def _zone_name(zone: Any) -> str:
    """UTC for a fixed offset, which polars cannot name."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
