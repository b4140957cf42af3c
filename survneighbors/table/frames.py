"""Taking in frames and naming their columns."""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, counted, listing
from survneighbors.runtime.arrays import Flags, Floats, Indices

_NOTES = "_survneighbors_notes"
UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
"""What pandas writes for an index without a name, which is no column."""

Table = Any
"""A polars DataFrame or LazyFrame, a pandas DataFrame or an Arrow table."""


def as_frame(data: Table, named: Sequence[Any] = ()) -> pl.DataFrame:
    """A level of a pandas index becomes a column only if it is among the `named`."""
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if is_pandas(data):
        wanted = {name for name in named if isinstance(name, str)} - set(data.columns)
        levels = [
            (n, data.index.get_level_values(n).to_series()) for n in data.index.names if n in wanted
        ]
        columns = [(str(name), values) for name, values in (*levels, *data.items())]
        _refuse_repeated([name for name, _ in columns])
        return pl.DataFrame([_from_pandas(*each) for each in columns])
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        _refuse_repeated(getattr(data.schema, "names", []))
        return pl.DataFrame(data)
    raise InputError(
        f"Expected a table, not a {type(data).__name__}. Pass a polars DataFrame or LazyFrame, "
        "a pandas DataFrame or an Arrow table; sn.read_table reads a file."
    )


def is_pandas(data: Table) -> bool:
    """Subclasses too, without importing pandas."""
    return isinstance(data, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _refuse_repeated(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The table has more than one column {listing(repeated)}. Rename them.")


def _from_pandas(name: str, values: Any) -> pl.Series:
    if values.dtype.name == "category":
        # polars would take levels that are numbers for numbers, and would lose their order.
        levels = pl.Series(name, [str(level) for level in values.cat.categories], pl.String)
        codes = pl.Series(values.cat.codes.to_numpy(), dtype=pl.Int64).replace(-1, None)
        return gather(levels, codes).cast(pl.Enum(list(dict.fromkeys(levels))))
    try:
        return pl.Series(name, values)
    except (TypeError, ValueError, OverflowError, NotImplementedError, pl.exceptions.PolarsError):
        # It is refused only if it is used.
        return pl.Series(name, values.tolist(), pl.Object)


def column(frame: pl.DataFrame, name: str, role: str) -> pl.Series:
    if not isinstance(name, str):
        raise InputError(
            f"The {role} column is given by its name, not by a {type(name).__name__}. "
            "Add the column with with_columns first."
        )
    try:
        series = frame.get_column(name)
    except pl.exceptions.ColumnNotFoundError:
        other_case = [each for each in frame.columns if each.lower() == name.lower()]
        close = other_case or get_close_matches(name, frame.columns, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"It has {listing(frame.columns, 20)}."
        raise InputError(f"The table lacks the {role} column {name!r}. {hint}") from None
    if series.dtype == pl.Object:
        raise InputError(
            f"Column {name!r} has values of mixed types. Give it one type, or drop it."
        )
    return series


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


def category_numbers(series: pl.Series) -> pl.Series:
    """A category of numbers or Booleans, as numbers; any other column as it is."""
    if series.dtype not in (pl.Categorical, pl.Enum):
        return series
    text = unnamed(series).cast(pl.String).str.to_lowercase().replace({"true": "1", "false": "0"})
    for dtype in (pl.Int64, pl.Float64):
        if (numbers := text.cast(dtype, strict=False)).null_count() == series.null_count():
            return numbers.alias(series.name)
    return series


def noted(table: pl.DataFrame, **notes: Any) -> pl.DataFrame:
    """With what its plot needs beyond its fixed columns. A derived table has no notes."""
    vars(table)[_NOTES] = notes
    return table


def notes_of(table: Table) -> dict[str, Any]:
    return dict(vars(table).get(_NOTES, {})) if isinstance(table, pl.DataFrame) else {}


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
