"""The training rows behind a prediction, and their risk sets."""

import numpy as np
import polars as pl

from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import clip_cohorts
from survneighbors.curves.risk_sets import censorings, risk_sets
from survneighbors.errors import flag, whole_number
from survneighbors.fitting.predictor import Predictor
from survneighbors.methods.base import require
from survneighbors.predict.blocks import in_blocks
from survneighbors.predict.requests import Request, by_row, by_subject
from survneighbors.runtime.arrays import Floats, owners
from survneighbors.runtime.memory import require_memory
from survneighbors.runtime.pooling import pool
from survneighbors.table.frames import Table, gather


def neighbors(
    model: Predictor, data: Table | None, top: int | None, with_rows: bool
) -> pl.DataFrame:
    require(model.method, "neighbors")
    predictor = model.whole("A list of neighbors")
    most = len(predictor.sample) if top is None else whole_number("top", top)
    shown = predictor.training.frame.width * flag("with_rows", with_rows)
    request, labels = by_row(predictor, data)
    _require_room(predictor, request, "neighbors", most, shown)
    table_rows = predictor.sample.position.astype(np.int32)

    def work(forecast: Forecast, block: slice) -> list[np.ndarray]:
        found = forecast.neighborhoods
        risks, shares = forecast.relative_risks(found), found.shares()
        numbers = [*([] if found.distances is None else [found.distances])]
        numbers += [] if risks is None else list(risks)
        offsets, rows = found.offsets, table_rows[found.rows]
        if predictor.sample.frequencies and predictor.method.needs_of_fit.subjects:
            # The subjects of a counted row are one neighbor, with the mean of their risks.
            pools = pool(offsets, rows)
            numbers = [pools.sum(shares * each) / pools.sum(shares) for each in numbers]
            offsets, rows, shares = pools.offsets, pools.keys, pools.sum(shares)
        query, distances = owners(offsets), numbers[: found.distances is not None]
        order = np.lexsort(np.array([rows, *distances, -shares, query]))
        order = order[~forecast.undefined[query] & (np.arange(len(query)) - offsets[query] < most)]
        fields = (query + block.start, rows, shares, *numbers)
        return [field[order] for field in fields]

    query, rows, *numbers = map(
        np.concatenate, zip(*in_blocks(predictor, request, work), strict=True)
    )
    causes = predictor.sample.causes * (predictor.estimator.risks is not None)
    numbers, risks = numbers[: len(numbers) - causes], numbers[len(numbers) - causes :]
    position = pl.Series("neighbor", rows, pl.Int64)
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
    if causes > 1:
        by_cause = dict(zip(map(str, predictor.columns.causes or ()), risks, strict=True))
        columns.append(pl.DataFrame(by_cause).to_struct("relative_risk"))
    elif causes:
        columns.append(pl.Series("relative_risk", risks[0]))
    table = pl.DataFrame(columns)
    return table.hstack(_rows_as_given(predictor, position, table.columns)) if with_rows else table


def _rows_as_given(predictor: Predictor, rows: pl.Series, taken: list[str]) -> list[pl.Series]:
    frame, columns = predictor.training.frame, []
    for series in frame:
        name = series.name
        while name in taken or (name != series.name and name in frame.schema):
            name = f"neighbor_{name}"
        if series.name != predictor.columns.id:
            columns.append(gather(series, rows).alias(name))
            taken = [*taken, name]
    return columns


def risk_set_table(predictor: Predictor, data: Table | None) -> pl.DataFrame:
    require(predictor.method, "risk_sets")
    request, labels = by_subject(predictor, data)
    _require_room(predictor, request, "risk sets", len(predictor.sample))

    def work(forecast: Forecast, block: slice) -> list[np.ndarray]:
        cohorts, undefined = forecast.cohorts(), forecast.undefined
        subject = forecast.rows.subject[forecast.behind_curves().rows]
        if request.paths is not None:
            paths = request.paths.take(block)
            cohorts, within = clip_cohorts(cohorts, paths)
            subject = subject[within]
            undefined = np.logical_or.reduceat(undefined, paths.offsets[:-1])
        sets = risk_sets(cohorts)
        curve = owners(sets.offsets)
        kept = (sets.n_event + sets.n_censor > 0) & ~undefined[curve]
        slot, cause = np.nonzero(kept[:, None] & np.ones(predictor.sample.causes, bool))
        counts: tuple[Floats, ...] = (
            sets.n_risk[slot],
            sets.cause_events[cause, slot],
            censorings(cohorts, subject)[slot],
        )
        counts += (sets.n_adjusted[cause, slot],) if len(sets.n_adjusted) else ()
        return [curve[slot] + block.start, cause, predictor.sample.grid[sets.time[slot]], *counts]

    curve, cause, *fields = map(
        np.concatenate, zip(*in_blocks(predictor, request, work), strict=True)
    )
    names = ("time", "n_risk", "n_event", "n_censor", "n_adjusted")
    table = pl.DataFrame([gather(labels, curve), *map(pl.Series, names, fields)])
    return predictor.with_causes(table, cause, 1)


def _require_room(
    predictor: Predictor, request: Request, what: str, most: int, further_columns: int = 0
) -> None:
    rows, each = len(request.incomplete), min(predictor.estimator.width, most)
    require_memory(
        8.0 * (10 + further_columns) * rows * each,
        f"The {what} of {rows:,} rows, about {each:,.0f} each,",
        "Pass the rows in slices" + (", or a small top=." if what == "neighbors" else "."),
    )


def without_structs(table: pl.DataFrame) -> pl.DataFrame:
    """Neighbors with a column for each cause's relative risk, where cells cannot be nested."""
    if not isinstance(table.schema.get("relative_risk"), pl.Struct):
        return table
    named = pl.col("relative_risk").name.prefix_fields("relative_risk_")
    return table.with_columns(named).unnest("relative_risk")
