"""Taking in frames and naming their columns."""

from difflib import get_close_matches
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, listing
from survneighbors.runtime.arrays import Flags, Floats, Indices

Table = Any
"""A polars DataFrame or LazyFrame, a pandas DataFrame or an Arrow table."""


def as_frame(data: Table) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if type(data).__module__.startswith("pandas") and hasattr(data, "columns"):
        return pl.DataFrame([_from_pandas(str(name), each) for name, each in data.items()])
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        return pl.DataFrame(data)
    raise InputError(
        f"Expected a table, not a {type(data).__name__}. Pass a polars DataFrame or LazyFrame, "
        "a pandas DataFrame or an Arrow table; sn.read_table reads a file."
    )


def _from_pandas(name: str, values: Any) -> pl.Series:
    if values.dtype.name == "category":
        # polars would take levels that are numbers for numbers, and would lose their order.
        levels = pl.Series(name, [str(level) for level in values.cat.categories], pl.String)
        codes = pl.Series(values.cat.codes.to_numpy(), dtype=pl.Int64).replace(-1, None)
        return gather(levels, codes).cast(pl.Enum(levels))
    try:
        return pl.Series(name, values)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Column {name!r} cannot be converted ({error}). Give it one type, or drop it."
        ) from None


def column(frame: pl.DataFrame, name: str, role: str) -> pl.Series:
    if not isinstance(name, str):
        raise InputError(
            f"The {role} column is given by its name, not by a {type(name).__name__}. "
            "Add the column with with_columns first."
        )
    try:
        return frame.get_column(name)
    except pl.exceptions.ColumnNotFoundError:
        other_case = [each for each in frame.columns if each.lower() == name.lower()]
        close = other_case or get_close_matches(name, frame.columns, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listing(frame.columns, 20)}."
        raise InputError(f"The table lacks the {role} column {name!r}. {hint}") from None


def literal_column(name: str) -> pl.Expr:
    """`pl.col`, but never reading the name as a wildcard or a pattern."""
    special = name == "*" or (name.startswith("^") and name.endswith("$"))
    return pl.col(f"^{pl.escape_regex(name)}$" if special else name)


def unnamed(series: pl.Series) -> pl.Series:
    """Many Series methods go through `pl.col`, and fail on a name that looks like a pattern."""
    return series.alias("")


def gather(series: pl.Series, rows: Any) -> pl.Series:
    return unnamed(series).gather(rows).alias(series.name)


def is_missing(series: pl.Series) -> Flags:
    return (
        np.isnan(floats(series))
        if series.dtype.is_float()
        else unnamed(series).is_null().to_numpy()
    )


def floats(series: pl.Series) -> Floats:
    """A fresh float64 array, with NaN for null."""
    return np.array(series.cast(pl.Float64).to_numpy(), dtype=np.float64)


def nullable(name: str, values: Floats) -> pl.Series:
    """NaN, the arrays' mark for an undefined value, becomes null."""
    return pl.Series(name, values.reshape(-1), dtype=pl.Float64, nan_to_null=True)


def subject_codes(ids: pl.Series, noun: str = "subject's id") -> Indices:
    """0, 1, … in order of first appearance, so that nothing depends on how ids are spelled."""
    refuse_rows(ids, is_missing(ids), "is missing", f"Give every row its {noun}.")
    first = (
        pl.DataFrame({"id": ids}).with_row_index().select(pl.col("index").min().over("id"))
    ).to_series()
    return np.unique(first.to_numpy(), return_inverse=True)[1].astype(np.int32)


def refuse_rows(series: pl.Series, faulty: Flags, problem: str, remedy: str) -> None:
    if not faulty.any():
        return
    rows = np.flatnonzero(faulty)
    first = ", ".join(f"row {row} ({series[int(row)]!r})" for row in rows[:5])
    raise InputError(
        f"Column {series.name!r} {problem} in {counted(len(rows), 'row')}: {first}"
        f"{', …' if len(rows) > 5 else ''}, counting from 0. {remedy}"
    )
