"""The Python side of the R package in `package/`.

Columns cross as bytes and lists, since older versions of reticulate garble arrays under numpy 2.
"""

import inspect
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import survneighbors as sn
from survneighbors.errors import listing
from survneighbors.methods.base import METHODS, checked_parameters
from survneighbors.model.model import predictor_of
from survneighbors.predict.neighbor_tables import without_structs
from survneighbors.table.features import is_text
from survneighbors.table.frames import floats, nullable, unnamed

Column = dict[str, Any]
"""Its `name`, its `numbers` as bytes, and for a factor the `levels` that those count from 1."""

_GIVEN = "\0given"
_POSITIONS = ("row", "query_row", "neighbor_row")
_NOT_FROM_R = {"data", "method", "executor", "validation", "event_value"}


def call(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """The `value` or the `error`, and the `warnings`, for R to raise as its own."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", sn.SurvivalWarning)
        try:
            result = {"value": _FUNCTIONS[name](**arguments)}
        except (sn.InputError, OSError) as error:
            result = {"error": str(error)}
    return result | {"warnings": list(dict.fromkeys(str(each.message) for each in given))}


def _table(columns: list[Column]) -> pl.DataFrame:
    def series(name: str, numbers: bytes, levels: list[str] | None = None) -> pl.Series:
        values = nullable("", np.frombuffer(numbers).copy())
        if levels is not None:
            values = pl.Series(levels, dtype=pl.Enum(levels)).gather(values.cast(pl.Int64) - 1)
        return values.alias(name)

    return pl.DataFrame([series(**each) for each in columns])


def _columns(table: pl.DataFrame) -> list[Column]:
    def column(series: pl.Series) -> Column:
        found: Column = {"name": series.name, "logical": series.dtype == pl.Boolean}
        series = unnamed(series)
        if is_text(series):
            if not isinstance(kind := series.dtype, pl.Enum):
                kind = pl.Enum(series.cast(pl.String).drop_nulls().unique().sort())
            series = series.cast(pl.String).cast(kind).to_physical().cast(pl.Int64) + 1
            found["levels"] = kind.categories.to_list()
        elif series.dtype == pl.Duration:
            series = series.dt.total_microseconds() / 86_400e6
        return found | {"numbers": bytearray(floats(series).tobytes())}

    return list(map(column, table))


def _whole(value: Any) -> Any:
    """R writes 5 for the number that Python calls 5.0."""
    if isinstance(value, list):
        return list(map(_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _fit(columns: list[Column], method: str, roles: dict[str, Any], options: Any) -> sn.Model:
    kinds = {name.lower(): kind for name, kind in METHODS.items()}
    if (kind := kinds.get(method.lower())) is None:
        raise sn.InputError(f"method = {method!r} is not known. Use one of {listing(kinds, 20)}.")
    options = {name: _whole(value) for name, value in dict(options).items()}
    parameters = {name: options.pop(name) for name in checked_parameters(kind) if name in options}
    settings = set(inspect.signature(sn.fit).parameters) - _NOT_FROM_R
    settings -= {"time", "event", "entry", "features", "causes"}
    if unknown := sorted(set(options) - settings):
        known = listing([*checked_parameters(kind), *sorted(settings)], 40)
        raise sn.InputError(f"{kind.__name__} takes no {listing(unknown)}. It takes {known}.")
    if "cause" in options:
        options["cause"] = str(options["cause"])
    return sn.fit(_table(columns), kind(**parameters), **roles, **options)


def _describe(model: sn.Model) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model"))
        content = bytearray(path.read_bytes())
    columns = predictor_of(model).columns
    return {
        "file": content,
        "text": repr(model),
        "inputs": list(columns.inputs()),
        "causes": list(map(str, columns.causes or ())),
    }


def _open(file: bytes) -> sn.Model:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model")).write_bytes(file)
        return sn.load(path)


def _predict(
    model: sn.Model, columns: list[Column], cause: int | None, given: Any, **times: list[float]
) -> list[Column]:
    table, named = _table(columns), model.columns.causes or ()
    if given is not None:
        table = table.with_columns(nullable(_GIVEN, np.frombuffer(given).copy()))
    how: Any = {"cause": None if cause is None else named[cause - 1], **times}
    return _columns(model.predict(table, given=None if given is None else _GIVEN, **how)[:, 1:])


def _neighbors(model: sn.Model, columns: list[Column], top: Any, with_rows: bool) -> list[Column]:
    table = without_structs(model.neighbors(_table(columns), top=_whole(top), with_rows=with_rows))
    positions = list(_POSITIONS if model.columns.entry else _POSITIONS[:1])
    positions += ["neighbor"] * (model.columns.id is None)
    return _columns(
        table.with_columns(table[name] + 1 for name in positions if name in table.schema)
    )


_FUNCTIONS: dict[str, Any] = {
    "fit": _fit,
    "describe": _describe,
    "open": _open,
    "load": sn.load,
    "save": lambda model, path: model.save(path),
    "predict": _predict,
    "neighbors": _neighbors,
    "coefficients": lambda model: _columns(model.coefficients()),
    "without_rows": lambda model, min_subjects: model.without_rows(_whole(min_subjects)),
}
