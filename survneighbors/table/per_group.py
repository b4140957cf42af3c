"""Aggregating expressions: handing one group of rows at a time to a function."""

from collections.abc import Callable
from typing import Any

import polars as pl

from survneighbors.errors import InputError
from survneighbors.table.frames import literal_column

Column = str | pl.Expr
Group = dict[str, pl.Series]


def per_group(
    columns: dict[str, Column | None],
    compute: Callable[[Group], pl.Series],
    dtype: Any,
    *,
    one: bool = False,
) -> pl.Expr:
    """With `one`, a group gets a single value."""
    given = {role: column for role, column in columns.items() if column is not None}
    for role, column in given.items():
        if not isinstance(column, str | pl.Expr):
            raise InputError(f"{role} must be a column's name or an expression, not {column!r}.")
    names = {role: column if isinstance(column, str) else role for role, column in given.items()}

    def apply(packed: pl.Series) -> pl.Series:
        return compute({role: packed.struct.field(role).alias(names[role]) for role in given})

    fields = [
        (literal_column(column) if isinstance(column, str) else column).alias(role)
        for role, column in given.items()
    ]
    return pl.struct(fields).map_batches(apply, dtype, returns_scalar=one)


def one_struct(dtype: pl.Struct, *values: float) -> pl.Series:
    """NaN becomes null."""
    return pl.DataFrame([values], dtype.to_schema(), orient="row").fill_nan(None).to_struct()
