"""A model's long tables: curves, and the rows behind them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast, cohorts_of
from survneighbors.curves.paths import Paths, clip_cohorts
from survneighbors.curves.risk_sets import risk_sets
from survneighbors.curves.uncertainty import log_log_interval
from survneighbors.errors import InputError, Notices, fraction
from survneighbors.model.predictor import Predictor, Request
from survneighbors.runtime.arrays import Flags, Floats, Indices, Offsets, offsets_of, owners
from survneighbors.runtime.memory import require_memory
from survneighbors.table.columns import feature_columns
from survneighbors.table.frames import Table, gather, nullable, refuse_rows, subject_codes
from survneighbors.table.outcomes import checked_times
from survneighbors.table.sample import NEW_SUBJECT
from survneighbors.table.summary_rows import naming_summary_rows
from survneighbors.table.times import ROUND_OFF, Times, last_at_or_before, time_values

_IN_PARTS = "Pass the rows in slices"
_CURVE_COLUMNS = ("survival", "cumulative_hazard", "n_effective")
_INTERVAL_COLUMNS = ("std_error", "conf_low", "conf_high")


class Labeled(NamedTuple):
    request: Request
    labels: pl.Series
    """The first column's value for each curve."""


def curves(
    predictor: Predictor, data: Table | None, times: Times | None, level: float | None
) -> pl.DataFrame:
    request, labels = _by_subject(predictor, data)
    if times is None:
        sample = predictor.sample
        asked = sample.event_times if sample.event.any() else np.unique(sample.time)
    else:
        asked = predictor.times_as_asked(times)
        predictor.check_reach(predictor.as_trained(asked), Notices())
    names = _CURVE_COLUMNS + (() if level is None else _INTERVAL_COLUMNS)
    if level is not None:
        fraction("level", level)
    require_memory(
        8.0 * (len(names) + 3) * request.count * len(asked),
        f"{request.count:,} curves at {len(asked):,} times",
        f"{_IN_PARTS}, or ask for fewer times=. In Python, model.survival(t) needs no table.",
    )
    places = last_at_or_before(predictor.sample.grid, predictor.as_trained(asked))
    values = [np.empty((request.count, len(asked))) for _ in names]

    def work(forecast: Forecast, block: slice) -> None:
        paths = request.paths and request.paths.take(block)
        columns, undefined = _curve_values(forecast, places, paths, level)
        for out, column in zip(values, columns, strict=True):
            out[block] = np.where(undefined, np.nan, column) if undefined.any() else column
        # Without neighbors the count is a true 0, even where the curve is null.
        if paths is None:
            values[2][block][forecast.fell_back & ~request.incomplete[block]] = 0

    list(predictor.blocks(request, work, len(asked)))
    first = gather(labels, np.repeat(np.arange(request.count, dtype=np.uint32), len(asked)))
    time = pl.Series("time", np.tile(asked, request.count))
    return pl.DataFrame([first, time, *map(nullable, names, values)])


def neighbors(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    predictor.method._require("neighbors")
    request, labels = by_row(predictor, data)
    _require_room(predictor, request, "neighbors")

    def work(forecast: Forecast, block: slice) -> list[np.ndarray]:
        found = forecast.neighborhoods
        query, shares = owners(found.offsets), found.shares()
        distances = [] if found.distances is None else [found.distances]
        order = np.lexsort(np.array([found.rows, *distances, -shares, query]))
        order = order[~forecast.undefined[query[order]]]
        return [field[order] for field in (query + block.start, found.rows, shares, *distances)]

    query, rows, *numbers = map(np.concatenate, zip(*predictor.blocks(request, work), strict=True))
    position = pl.Series("neighbor", predictor.sample.position[rows])
    columns = [
        gather(labels, query),
        position,
        *map(pl.Series, ("weight", "distance"), numbers),
    ]
    if predictor.columns.id is not None:
        ids = predictor.training.frame.get_column(predictor.columns.id)
        columns[1] = gather(ids, position).alias("neighbor")
        if predictor.columns.entry is not None:
            columns += [pl.Series("query_row", query), position.alias("neighbor_row")]
    return pl.DataFrame(columns)


def risk_set_table(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    predictor.method._require("risk_sets")
    request, labels = _by_subject(predictor, data)
    _require_room(predictor, request, "risk sets")

    def work(forecast: Forecast, block: slice) -> list[np.ndarray]:
        cohorts, undefined = (
            cohorts_of(forecast.behind_curves(), predictor.sample),
            forecast.undefined,
        )
        if request.paths is not None:
            paths = request.paths.take(block)
            cohorts = clip_cohorts(cohorts, paths)[0]
            undefined = np.logical_or.reduceat(undefined, paths.offsets[:-1])
        sets = risk_sets(cohorts)
        curve = owners(sets.offsets)
        kept = (sets.n_event + sets.n_censor > 0) & ~undefined[curve]
        fields = (predictor.sample.grid[sets.time], sets.n_risk, sets.n_event, sets.n_censor)
        return [field[kept] for field in (curve + block.start, *fields)]

    curve, *fields = map(np.concatenate, zip(*predictor.blocks(request, work), strict=True))
    names = ("time", "n_risk", "n_event", "n_censor")
    return pl.DataFrame([gather(labels, curve), *map(pl.Series, names, fields)])


def _require_room(predictor: Predictor, request: Request, what: str) -> None:
    rows, each = len(request.incomplete), min(predictor.estimator.width, len(predictor.sample))
    require_memory(
        80.0 * rows * each,
        f"The {what} of {rows:,} rows, about {each:,.0f} each,",
        f"{_IN_PARTS}.",
    )


def _frame(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    return predictor.training.frame if data is None else predictor.training.frame_of(data)


def by_row(predictor: Predictor, data: Table | None) -> Labeled:
    frame, id_name = _frame(predictor, data), predictor.columns.id
    with naming_summary_rows(frame, predictor.sample.features):
        request = predictor.request(feature_columns(frame, predictor.columns), Notices())
    if id_name is not None and id_name in frame.columns:
        labels = frame.get_column(id_name)
    else:
        labels = pl.Series("row", np.arange(len(frame)))
    if data is None:
        # A row that was dropped from training may belong to a cluster that was not.
        sample, cluster_name = predictor.sample, predictor.columns.cluster
        codes = subject_codes(labels if cluster_name is None else frame.get_column(cluster_name))
        cluster_of_code = np.full(len(frame), NEW_SUBJECT, np.int32)
        cluster_of_code[codes[sample.position]] = sample.cluster
        queries = request.queries._replace(left_out=cluster_of_code[codes])
        request = request._replace(queries=queries)
    return Labeled(request, labels)


def _by_subject(predictor: Predictor, data: Table | None) -> Labeled:
    frame, columns = _frame(predictor, data), predictor.columns
    request, labels = by_row(predictor, None if data is None else frame)
    if columns.entry is None or labels.name != columns.id or labels.n_unique() == len(labels):
        return Labeled(request, labels)
    if columns.entry not in frame.schema:
        raise InputError(
            f"Column {columns.id!r} repeats an id, but there is no {columns.entry!r} to say "
            f"when each row begins. Add it for a curve along each path, or drop {columns.id!r} "
            "for a curve a row."
        )
    subject = subject_codes(labels)
    order, entry = _histories(predictor, frame, frame.get_column(columns.entry), subject)
    offsets = offsets_of(np.bincount(subject))
    paths = Paths.joining(offsets, last_at_or_before(predictor.sample.grid, entry))
    return Labeled(request.take(order)._replace(paths=paths), gather(labels, order[offsets[:-1]]))


def _histories(
    predictor: Predictor, frame: pl.DataFrame, entries: pl.Series, subject: Indices
) -> tuple[Offsets, Floats]:
    """The rows by subject and entry, and their entry times in that order."""
    entry = checked_times(entries, durations=predictor.training.durations)
    order = np.lexsort((entry, subject))
    earlier, later = order[:-1], order[1:]
    overlap = entry[later] == entry[earlier]
    if predictor.columns.time in frame.schema:
        ends = time_values(frame.get_column(predictor.columns.time))
        overlap |= entry[later] < ends[earlier] * (1 - ROUND_OFF)
    faulty = np.zeros(len(order), bool)
    faulty[later[overlap & (subject[earlier] == subject[later])]] = True
    remedy = "Each of a subject's rows must start at or after the end of the one before."
    refuse_rows(entries, faulty, "makes overlapping intervals", remedy)
    return order, entry[order]


def _curve_values(
    forecast: Forecast, places: Indices, paths: Paths | None, level: float | None
) -> tuple[list[Floats], Flags]:
    """The columns of `curves` as (curves, times), and where they are null."""
    if paths is None:
        columns = [*forecast.at(places[None]), forecast.n_effective()[:, None]]
        undefined = forecast.undefined[:, None]
    else:
        ruling = paths.ruling(places)
        columns = [*forecast.at_along(paths, places[None]), forecast.n_effective()[ruling]]
        so_far = offsets_of(forecast.undefined.astype(np.int64))
        undefined = so_far[ruling + 1] > so_far[paths.offsets[:-1], None]
    if level is not None:
        error = forecast.std_error(places, paths)
        columns += [error, *log_log_interval(columns[0], error, level)]
    return columns, undefined
