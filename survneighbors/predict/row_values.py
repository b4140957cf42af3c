"""Values for each row of a request, with the nulls and the warnings that all of them share."""

from collections.abc import Callable
from functools import partial

import numpy as np

from survneighbors.curves import conditional
from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.extinction import extinction_warning, extinctions
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.errors import Notices
from survneighbors.fitting.predictor import Predictor
from survneighbors.predict.blocks import fallback_warning
from survneighbors.predict.requests import Request
from survneighbors.runtime.arrays import Floats, Offsets
from survneighbors.table.times import last_at_or_before

Compute = Callable[[Forecast, Floats, Floats | None], Floats]
"""From a forecast, its rows' times and their `given`, to a value for each row and time."""

_READ_AT_TIMES = ("survival", "incidence", "cumulative_hazard")
_HAZARDS = ("cumulative_hazard", "risk")


def chances_free(
    predictor: Predictor, request: Request, times: Floats, cause: int | None, notices: Notices
) -> Floats:
    """Survival, or 1 − a cause's incidence, as (rows, times)."""
    compute = partial(conditional.chance_free, cause=cause)
    return row_values(predictor, request, "survival", times, compute, notices)


def row_values(
    predictor: Predictor,
    request: Request,
    name: str,
    times: Floats,
    compute: Compute,
    notices: Notices,
) -> Floats:
    """`times` has one row for all, or a row for each. A NaN among them, or in `given`, is null."""
    null = request.incomplete | np.isnan(times).any(axis=1)
    times, given = np.where(np.isnan(times), 0.0, times), request.given
    if given is not None:
        null, given = null | np.isnan(given), np.where(np.isnan(given), 0.0, given)
    grid, columns = predictor.sample.grid, times.shape[1]
    may_die_out = predictor.columns.entry is not None and name not in _HAZARDS

    def measure(forecast: Forecast, rows: Offsets) -> Floats:
        reached = None if given is None else given[rows]
        values = compute(forecast, times if len(times) == 1 else times[rows], reached)
        values = values.reshape(len(rows), columns)
        if not may_die_out:
            return values
        since = last_at_or_before(grid, np.full(len(rows), -1) if reached is None else reached)
        return np.column_stack([values, extinctions(forecast, Paths.after(since))])

    family = predictor.estimator.alone(at_times=name in _READ_AT_TIMES)
    task, workers = Task(family, np.arange(len(null)), measure), predictor.plan.workers
    found = measure_queries([task], request.queries, columns + may_die_out, workers, "Predicting")
    if count := int((found.fell_back & ~found.undefined & ~request.incomplete).sum()):
        notices.once("no neighbor", fallback_warning(count))
    values = found.values[0, :, :columns]
    values[null | found.undefined[0]] = np.nan
    if may_die_out:
        # A quantile reads its curve as far as its own value.
        read = np.nan_to_num(values, nan=np.inf) if name == "quantile" else times
        last, extinct = last_at_or_before(grid, read.max(axis=1, initial=0)), found.values[0, :, -1]
        if len(passed := extinct[~null & (extinct <= last)]):
            notices.once("extinction", extinction_warning(grid[int(passed.min())]))
    return values
