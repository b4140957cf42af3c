"""A model's curves as tables."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.extinction import extinction_warning
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.repeats import repeated_queries
from survneighbors.curves.steps import FOREVER
from survneighbors.errors import InputError, Notices, fraction, warn
from survneighbors.fitting.predictor import Predictor
from survneighbors.predict.blocks import in_blocks
from survneighbors.predict.curve_blocks import CurveBlock
from survneighbors.predict.requests import Given, Labeled, Request, by_row, by_subject
from survneighbors.predict.row_values import chances_free
from survneighbors.predict.spans import Asked
from survneighbors.runtime.arrays import Flags, Floats, Offsets
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.parallel import BLOCK_ENTRIES
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, gather, is_pandas, nullable, spellings
from survneighbors.table.times import last_at_or_before

INTERVAL_COLUMNS = ("std_error", "conf_low", "conf_high")

_MOST_SHARED_TIMES = 256
"""Where each curve has times of its own, all of a block's curves are read at all their times."""

_Columns = Callable[[CurveBlock], list[Floats]]


def curves(
    predictor: Predictor, data: Table | None, asked: Asked, level: float | None, given: Given
) -> pl.DataFrame:
    def columns(block: CurveBlock) -> list[Floats]:
        survival, hazard = block.survival_and_hazard()
        return [survival, hazard, block.n_effective(), *block.interval(survival, None, level)]

    request, _ = labeled = by_subject(predictor, data, given)
    names = ("survival", "cumulative_hazard", "n_effective", *_interval_names(level))
    values, fell_back = _evaluate(predictor, request, asked, columns, len(names))
    if request.paths is None:
        # Without neighbors the count is a true 0, even where the curve is null.
        values[2][fell_back & ~request.incomplete] = 0
    return _long_table(labeled, asked, names, values)


def incidences(
    predictor: Predictor, data: Table | None, asked: Asked, level: float | None, given: Given
) -> pl.DataFrame:
    if predictor.columns.causes is None:
        raise InputError("The model has one kind of event. Fit with causes=, or use its curves.")
    causes = predictor.causes(None)
    if None not in (level, given):
        predictor.warn_if_corrected("errors of conditional incidences")

    def columns(block: CurveBlock) -> list[Floats]:
        found = {cause: block.incidence(cause) for cause in causes}
        return [
            each for at in causes for each in (found[at], *block.interval(found[at], at, level))
        ]

    request, labels = labeled = by_subject(predictor, data, given)
    names, count = ("incidence", *_interval_names(level)), asked.values.shape[1]
    values = _evaluate(predictor, request, asked, columns, len(names) * len(causes))[0]
    by_name = [np.hstack(values[at :: len(names)]) for at in range(len(names))]
    for_each_cause = asked._replace(values=np.tile(asked.values, len(causes)))
    table = _long_table(labeled, for_each_cause, names, by_name)
    return predictor.with_causes(table, np.tile(np.repeat(causes, count), len(labels)), 1)


def predict(
    predictor: Predictor, data: Table, asked: Asked, given: Given, cause: Cause | None
) -> Any:
    number, notices = predictor.cause_or_any(cause), Notices()
    request, labels = by_row(predictor, data, given)
    name = "survival" if cause is None else "incidence"
    names = [f"{name}_{time:.12g}" for time in asked.values[0]]
    if len(set(names)) < len(names):
        raise InputError("A time is asked for twice, and would name two columns. Give each once.")
    _require_room(request, asked, 1)
    times = asked.checked(predictor, request, notices)
    free = chances_free(predictor, request, times, number, notices).T.copy()
    values = free if cause is None else 1 - free
    if not is_pandas(data):
        return pl.DataFrame([labels, *map(nullable, names, values)])
    wide = import_module("pandas").DataFrame(dict(zip(names, values, strict=True)), data.index)
    names = [name for name in data.columns if isinstance(name, str)]
    if own := spellings(names, predictor.columns.names()).get(predictor.columns.id or ""):
        wide.insert(0, predictor.columns.id, data[own].array)
    return wide


def _interval_names(level: float | None) -> tuple[str, ...]:
    return INTERVAL_COLUMNS if level is not None and fraction("level", level) else ()


def _require_room(request: Request, asked: Asked, columns: int) -> None:
    require_memory(
        8.0 * (columns + 3) * request.count * asked.values.shape[1],
        f"{request.count:,} curves at {asked.values.shape[1]:,} times",
        "Pass the rows in slices, or ask for fewer times=. In Python, an expression such as "
        "model.survival(t) needs no table.",
    )


def _evaluate(
    predictor: Predictor, request: Request, asked: Asked, columns: _Columns, count: int
) -> tuple[list[Floats], Flags]:
    """The columns, with NaN where a curve is null; and the rows that had no neighbor."""
    _require_room(request, asked, count)
    times = asked.checked(predictor, request, Notices())
    plain = request.paths is None and request.given is None
    if not plain or (repeats := repeated_queries(request.queries)) is None:
        return _of_distinct(predictor, request, times, columns, count)
    first, kind = repeats
    copies = np.bincount(kind[~request.incomplete], minlength=len(first))
    distinct = Request(request.queries.take(first), np.zeros(len(first), bool))
    values, fell_back = _of_distinct(predictor, distinct, times, columns, count, copies)
    values = [each[kind] for each in values]
    for each in values:
        each[request.incomplete] = np.nan
    return values, fell_back[kind]


def _of_distinct(
    predictor: Predictor,
    request: Request,
    times: Floats,
    columns: _Columns,
    count: int,
    copies: Offsets | None = None,
) -> tuple[list[Floats], Flags]:
    values = [np.empty((request.count, times.shape[1])) for _ in range(count)]
    fell_back, extinct = np.zeros(request.count, bool), np.full(request.count, FOREVER)

    def work(forecast: Forecast, rows: slice) -> None:
        block = CurveBlock(forecast, request, times, rows)
        if request.paths is None:
            fell_back[rows] = forecast.fell_back
        if predictor.columns.entry is not None:
            extinct[rows] = block.extinctions()
        for out, column in zip(values, columns(block), strict=True):
            out[rows] = (
                np.where(block.undefined, np.nan, column) if block.undefined.any() else column
            )

    width = times.shape[1] * (1 if len(times) == 1 else BLOCK_ENTRIES // _MOST_SHARED_TIMES)
    list(in_blocks(predictor, request, work, width, copies))
    last = last_at_or_before(predictor.sample.grid, times.max(axis=1, initial=-1))
    if len(passed := extinct[extinct <= last]):
        warn(extinction_warning(predictor.sample.grid[passed.min()]))
    return values, fell_back


def _long_table(
    labeled: Labeled, asked: Asked, names: tuple[str, ...], values: list[Floats]
) -> pl.DataFrame:
    (request, labels), count = labeled, asked.values.shape[1]
    if asked.within and labels.name == "within":
        raise InputError("The id 'within' is also an output column. Drop it from the table.")
    first = gather(labels, np.repeat(np.arange(len(labels), dtype=np.uint32), count))
    times = {"time": asked.from_zero(request.given)} | (
        {"within": asked.values} if asked.within else {}
    )
    columns = (
        pl.Series(name, np.broadcast_to(each, (len(labels), count)).flatten())
        for name, each in times.items()
    )
    return pl.DataFrame([first, *columns, *map(nullable, names, values)])
