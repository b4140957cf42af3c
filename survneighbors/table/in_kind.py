"""Expressions on pandas tables and on records, answered in kind."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import polars as pl

from survneighbors.errors import InputError, listing
from survneighbors.table.frames import Table, as_frame, column, is_pandas
from survneighbors.table.records import holds_columns, is_records


def with_columns(data: Table, *more: pl.Expr, **expressions: Any) -> Any:
    """polars' `with_columns` for a pandas table, a dict or a list of dicts, answered in kind.

    `sn.with_columns(table, risk=1 - model.survival(365))` gives a copy with that column. Its other
    columns and its index stay as they are. A null becomes NaN in pandas, and None in a dict.

    Args:
        data: A pandas table; one record, as a dict; a list of those; or a dict of columns. Any
            other table gives a polars table.
        *more: Expressions that keep their own names.
        **expressions: Expressions, under the names of their columns.
    """
    if isinstance(data, pl.LazyFrame):
        return data.with_columns(*more, **expressions)
    if isinstance(data, list | tuple) and not data:
        return []
    given = [each for each in (*more, *expressions.values()) if isinstance(each, pl.Expr)]
    if any(hasattr(each, "iloc") for each in expressions.values()):
        raise InputError("A pandas column is no expression. Assign it to the table in pandas.")
    frame = as_frame(data, needed := [name for each in given for name in each.meta.root_names()])
    if pl.Object in frame.dtypes:
        for name in set(needed).intersection(frame.columns):
            column(frame, name, "input")
    try:
        whole = frame.with_columns(*more, **expressions)
    except InputError as error:
        # polars appends the whole expression, which tells a caller nothing.
        raise InputError(str(error).partition("\n\nThis error occurred")[0]) from None
    except pl.exceptions.ColumnNotFoundError:
        if not (lacking := [name for name in dict.fromkeys(needed) if name not in frame.columns]):
            raise
        raise InputError(
            f"The table lacks {listing(lacking)}. It has {listing(frame.columns, 20)}."
        ) from None
    if not is_pandas(data) and not is_records(data):
        return whole
    names = [*(frame.lazy().select(more).collect_schema() if more else ()), *expressions]
    if is_pandas(data):
        answer = data.copy()
        for name in names:
            answer[name] = _for_pandas(whole.get_column(name))
        return answer
    new = {name: whole.get_column(name).to_list() for name in names}
    if isinstance(data, Mapping) and holds_columns(data):
        return {**data, **new}
    records = [data] if isinstance(data, Mapping) else data
    answers = [{**each, **{name: new[name][at] for name in new}} for at, each in enumerate(records)]
    return answers[0] if isinstance(data, Mapping) else answers


def _for_pandas(series: pl.Series) -> Any:
    """Without an index, so that repeated labels align nothing; and without pyarrow."""
    pandas, dtype = import_module("pandas"), series.dtype
    if isinstance(dtype, pl.Enum):
        return pandas.Categorical(series.to_list(), dtype.categories.to_list())
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        return pandas.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone)
    if dtype.is_nested():
        return pandas.Series(series.to_list(), dtype=object).to_numpy()
    return series.to_numpy(writable=True)
