"""A model's curves as long tables."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.extinction import extinction_warning, extinctions, nobody_reaches
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.repeats import repeated_queries
from survneighbors.curves.steps import FOREVER
from survneighbors.curves.uncertainty import MOST_ERROR, log_log_interval
from survneighbors.errors import InputError, Notices, fraction, warn
from survneighbors.methods.auto import Auto
from survneighbors.methods.boosted_cox import BoostedCox
from survneighbors.methods.cox import Cox
from survneighbors.model.corrections import CONDITIONAL_ERRORS, warn_if_older
from survneighbors.model.predictor import Predictor, Request
from survneighbors.model.requests import by_row, by_subject
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, offsets_of
from survneighbors.runtime.memory import require_memory
from survneighbors.table.causes import Cause
from survneighbors.table.frames import Table, gather, is_pandas, nullable, spellings
from survneighbors.table.times import Time, Times, last_at_or_before

INTERVAL_COLUMNS = ("std_error", "conf_low", "conf_high")

Given = Time | str | None
_Columns = Callable[[Forecast, Indices, Paths | None], list[Floats]]
"""A block's columns, each as (curves, times)."""


def curves(
    predictor: Predictor, data: Table | None, times: Times | None, level: float | None, given: Given
) -> pl.DataFrame:
    def columns(forecast: Forecast, places: Indices, paths: Paths | None) -> list[Floats]:
        survival, hazard = forecast.values(places[None], paths)
        count = forecast.n_effective()
        counts = count[:, None] if paths is None else count[paths.ruling(places)]
        return [survival, hazard, counts, *_interval(forecast, survival, places, paths, level)]

    request, labels = by_subject(predictor, data, given)
    names = ("survival", "cumulative_hazard", "n_effective", *_interval_names(level))
    asked = asked_times(predictor, times)
    values, fell_back = _evaluate(predictor, request, asked, columns, len(names))
    if request.paths is None:
        # Without neighbors the count is a true 0, even where the curve is null.
        values[2][fell_back & ~request.incomplete] = 0
    return _long_table(labels, asked, names, values)


def incidences(
    predictor: Predictor, data: Table | None, times: Times | None, level: float | None, given: Given
) -> pl.DataFrame:
    if predictor.columns.causes is None:
        raise InputError("The model has one kind of event. Fit with causes=, or use its curves.")
    causes = predictor.causes(None)
    if isinstance(predictor.method, Auto | BoostedCox | Cox) and None not in (level, given):
        warn_if_older(predictor.saved_format, CONDITIONAL_ERRORS)

    def of_cause(view: Forecast, places: Indices, paths: Paths | None) -> list[Floats]:
        incidence = 1 - view.values(places[None], paths)[0]
        return [incidence, *_interval(view, incidence, places, paths, level)]

    def columns(forecast: Forecast, places: Indices, paths: Paths | None) -> list[Floats]:
        return [each for at in causes for each in of_cause(forecast.of_cause(at), places, paths)]

    request, labels = by_subject(predictor, data, given)
    names, asked = ("incidence", *_interval_names(level)), asked_times(predictor, times)
    values = _evaluate(predictor, request, asked, columns, len(names) * len(causes))[0]
    by_name = [np.hstack(values[at :: len(names)]) for at in range(len(names))]
    table = _long_table(labels, np.tile(asked, len(causes)), names, by_name)
    return predictor.with_causes(table, np.tile(np.repeat(causes, len(asked)), len(labels)), 1)


def predict(
    predictor: Predictor, data: Table, times: Times, given: Given, cause: Cause | None
) -> Any:
    number, name = (
        predictor.cause(cause) if cause is not None else None,
        "survival" if cause is None else "incidence",
    )

    def columns(forecast: Forecast, places: Indices, paths: Paths | None) -> list[Floats]:
        if number is None:
            return [forecast.values(places[None], paths)[0]]
        return [1 - forecast.of_cause(number).values(places[None], paths)[0]]

    (request, labels), asked = by_row(predictor, data, given), asked_times(predictor, times)
    names = [f"{name}_{time:.12g}" for time in asked]
    if len(set(names)) < len(names):
        raise InputError("A time is asked for twice, and would name two columns. Give each once.")
    values = _evaluate(predictor, request, asked, columns, 1)[0][0].T.copy()
    if not is_pandas(data):
        return pl.DataFrame([labels, *map(nullable, names, values)])
    wide = import_module("pandas").DataFrame(dict(zip(names, values, strict=True)), data.index)
    names = [name for name in data.columns if isinstance(name, str)]
    if own := spellings(names, predictor.columns.names()).get(predictor.columns.id or ""):
        wide.insert(0, predictor.columns.id, data[own].array)
    return wide


def asked_times(predictor: Predictor, times: Times | None) -> Floats:
    if times is None:
        sample = predictor.sample
        return sample.event_times if sample.event.any() else np.unique(sample.time)
    asked = predictor.times_as_asked(times)
    predictor.check_reach(predictor.as_trained(asked), Notices())
    return asked


def _interval_names(level: float | None) -> tuple[str, ...]:
    return INTERVAL_COLUMNS if level is not None and fraction("level", level) else ()


def _interval(
    forecast: Forecast, chance: Floats, places: Indices, paths: Paths | None, level: float | None
) -> list[Floats]:
    if level is None:
        return []
    error = forecast.std_error(places, paths)
    return [np.minimum(error, MOST_ERROR), *log_log_interval(chance, error, level)]


def _evaluate(
    predictor: Predictor, request: Request, asked: Floats, columns: _Columns, count: int
) -> tuple[list[Floats], Flags]:
    """The columns, with NaN where a curve is null; and the rows that had no neighbor."""
    require_memory(
        8.0 * (count + 3) * request.count * len(asked),
        f"{request.count:,} curves at {len(asked):,} times",
        "Pass the rows in slices, or ask for fewer times=. In Python, an expression such as "
        "model.survival(t) needs no table.",
    )
    places = last_at_or_before(predictor.sample.grid, predictor.as_trained(asked))
    repeats = (
        None if request.paths or request.given is not None else repeated_queries(request.queries)
    )
    if repeats is not None:
        first, kind = repeats
        copies = np.bincount(kind[~request.incomplete], minlength=len(first))
        distinct = Request(request.queries.take(first), np.zeros(len(first), bool))
        values, fell_back = _in_blocks(predictor, distinct, places, columns, count, copies)
        values, fell_back = [each[kind] for each in values], fell_back[kind]
        for each in values:
            each[request.incomplete] = np.nan
    else:
        values, fell_back = _in_blocks(predictor, request, places, columns, count)
    return values, fell_back


def _in_blocks(
    predictor: Predictor,
    request: Request,
    places: Indices,
    columns: _Columns,
    count: int,
    copies: Offsets | None = None,
) -> tuple[list[Floats], Flags]:
    values = [np.empty((request.count, len(places))) for _ in range(count)]
    fell_back, extinct = np.zeros(request.count, bool), np.full(request.count, FOREVER)

    def work(forecast: Forecast, block: slice) -> None:
        paths = request.paths and request.paths.take(block)
        if paths is None:
            undefined, fell_back[block] = forecast.undefined[:, None], forecast.fell_back
        else:
            so_far = offsets_of(forecast.undefined.astype(np.int64))
            undefined = so_far[paths.ruling(places) + 1] > so_far[paths.offsets[:-1], None]
        whole = paths or Paths.whole(len(forecast.undefined))
        if request.given is not None:
            reached = last_at_or_before(predictor.sample.grid, request.given[block])
            undefined = undefined | nobody_reaches(forecast, whole, reached)[:, None]
            paths = whole.since(reached)
        if predictor.sample.entry is not None:
            extinct[block] = extinctions(forecast, paths or whole)
        for out, column in zip(values, columns(forecast, places, paths), strict=True):
            out[block] = np.where(undefined, np.nan, column) if undefined.any() else column

    list(predictor.blocks(request, work, len(places), copies))
    if (first := extinct.min(initial=FOREVER)) <= places.max(initial=-1):
        warn(extinction_warning(predictor.sample.grid[first]))
    return values, fell_back


def _long_table(
    labels: pl.Series, times: Floats, names: tuple[str, ...], values: list[Floats]
) -> pl.DataFrame:
    first = gather(labels, np.repeat(np.arange(len(labels), dtype=np.uint32), len(times)))
    time = pl.Series("time", np.tile(times, len(labels)))
    return pl.DataFrame([first, time, *map(nullable, names, values)])
