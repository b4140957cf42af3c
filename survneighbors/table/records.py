"""A record, a list of records or a dict of columns as a table."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from survneighbors.errors import InputError, listing

_PLAIN = {int, float, bool, str, type(None)}


def is_records(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return all(isinstance(each, Mapping) for each in data)
    return isinstance(data, Mapping)


def is_column(value: Any) -> bool:
    return (
        not isinstance(value, str | bytes | Mapping)
        and hasattr(value, "__len__")
        and getattr(value, "ndim", 1) > 0
    )


def holds_columns(data: Mapping[Any, Any]) -> bool:
    """A single record may have a list among its values, such as its tags."""
    return bool(data) and all(map(is_column, data.values()))


def from_records(data: Any) -> pl.DataFrame:
    """A record that lacks a key has a missing value there."""
    if _is_plain_record(data):
        # One call, where a column at a time would be a fifth of a prediction's cost.
        return pl.from_dicts([data])
    if (
        isinstance(data, Mapping)
        and data
        and all(isinstance(each, Mapping) for each in data.values())
    ):
        raise InputError('This is a dict of dicts. Pass the table itself, or to_dict("records").')
    if isinstance(data, Mapping) and holds_columns(data):
        indexes = [each.index for each in data.values() if hasattr(each, "iloc")]
        if not all(each.equals(indexes[0]) for each in indexes):
            raise InputError(
                "These pandas columns have different indexes. Pass a DataFrame of them."
            )
        if len(lengths := {len(values) for values in data.values()}) > 1:
            raise InputError(
                f"The columns have the lengths {listing(sorted(lengths))}. "
                "Give each a value for every row."
            )
        columns = dict(data)
    else:
        records = [data] if isinstance(data, Mapping) else data
        keys = dict.fromkeys(key for record in records for key in record)
        columns = {key: [record.get(key) for record in records] for key in keys}
    return pl.DataFrame([_series(str(key), values) for key, values in columns.items()])


def _is_plain_record(data: Any) -> bool:
    return (
        isinstance(data, dict)
        and set(map(type, data)) == {str}
        and set(map(type, data.values())) <= _PLAIN
    )


def _series(name: str, values: Any) -> pl.Series:
    if isinstance(values, pl.Series) or (isinstance(values, np.ndarray) and values.dtype != object):
        return pl.Series(name, values)
    cells = [_plain(cell) for cell in values]
    kinds = {Real if isinstance(cell, Real) else type(cell) for cell in cells if cell is not None}
    if len(kinds) > 1 or any(is_column(cell) or isinstance(cell, Mapping) for cell in cells):
        # It is refused only if it is used.
        return pl.Series(name, cells, pl.Object)
    return pl.Series(name, cells, strict=kinds != {Real})


def _plain(cell: Any) -> Any:
    """NaN, and pandas' NA and NaT, are missing among labels and dates too."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]")
    if isinstance(cell, np.generic):
        cell = cell.item()
    missing = type(cell).__name__ in ("NAType", "NaTType") or (
        isinstance(cell, float) and cell != cell
    )
    return None if missing else cell
