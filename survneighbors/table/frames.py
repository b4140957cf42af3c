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
from survneighbors.table.pandas_columns import from_pandas
from survneighbors.table.records import from_records, is_records

_NOTES = "_survneighbors_notes"
UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
"""What pandas writes for an index without a name, which is no column."""

Table = Any
"""A polars DataFrame or LazyFrame, a pandas DataFrame, an Arrow table, or dicts."""


def as_frame(data: Table, named: Sequence[Any] = (), *, keep_index: bool = False) -> pl.DataFrame:
    """With the `named` columns in that letter case.

    A level of a pandas index becomes a column only if it is among them, or has a name and
    `keep_index` is set.
    """
    frame = _as_polars(data, named, keep_index)
    renamed = {own: name for name, own in spellings(frame.columns, named).items() if own != name}
    if not renamed:
        return frame
    columns = [each.alias(renamed.get(each.name, each.name)) for each in frame]
    return noted(pl.DataFrame(columns), **notes_of(frame))


def spellings(columns: Sequence[str], named: Sequence[Any]) -> dict[str, str]:
    """For each name that a column has, its spelling there.

    It may be in another letter case, as after a trip through SAS, if just one column fits it and
    no other name fits that column.
    """
    wanted, present = {name for name in named if isinstance(name, str)}, set(columns)
    found, absent = {name: name for name in wanted & present}, wanted - present
    if not absent:
        return found
    free, asked = ([name.casefold() for name in each] for each in (present - wanted, absent))
    own = {name.casefold(): name for name in present - wanted}
    alone = {key for key, count in Counter(free).items() if count == 1}
    alone &= {key for key, count in Counter(asked).items() if count == 1}
    return found | {name: own[name.casefold()] for name in absent if name.casefold() in alone}


def _as_polars(data: Table, named: Sequence[Any], keep_index: bool) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame):
        return data
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if is_pandas(data):
        levels = index_names(data)
        if not keep_index:
            wanted = spellings([*levels, *map(str, data.columns)], named).values()
            levels = [name for name in levels if name in wanted]
        columns = [(name, data.index.get_level_values(name).to_series()) for name in levels]
        columns += [(str(name), values) for name, values in data.items()]
        _refuse_repeated([name for name, _ in columns])
        return pl.DataFrame([from_pandas(*each) for each in columns])
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        _refuse_repeated(getattr(data.schema, "names", []))
        return pl.DataFrame(data)
    if is_records(data):
        return from_records(data)
    raise InputError(
        f"Expected a table, not a {type(data).__name__}. Pass a polars DataFrame or LazyFrame, "
        "a pandas DataFrame, an Arrow table or dicts; sn.read_table reads a file."
    )


def index_names(data: Table) -> list[str]:
    """The named levels of a pandas index, or the columns that a result has made of such."""
    if not is_pandas(data):
        return list(notes_of(data).get("index", []))
    return [name for name in data.index.names if isinstance(name, str) and name not in data.columns]


def is_pandas(data: Table) -> bool:
    """Subclasses too, without importing pandas."""
    return isinstance(data, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _refuse_repeated(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The table has more than one column {listing(repeated)}. Rename them.")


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
            f"Column {name!r} has values of mixed types, or lists as values. Give it one type, or "
            "drop it. In a dict of columns, give every column a list."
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


def as_label(value: Any) -> str:
    """Stata, SAS and SPSS keep whole numbers, such as ids, as floats."""
    return str(
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )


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
    """With what a plot or a fit needs beyond its columns. A derived table has no notes."""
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
