"""A model's predictions as polars expressions."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.extinction import extinction_warning, extinctions, nobody_reaches
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.ranking import risk_times
from survneighbors.curves.steps import Steps, quantiles, restricted_means, times_from, values_at
from survneighbors.errors import Notices, fraction
from survneighbors.model import analyses
from survneighbors.model.predictor import Predictor, fallback_warning
from survneighbors.runtime.arrays import Floats, Offsets, ratio
from survneighbors.table.causes import Cause
from survneighbors.table.frames import literal_column, nullable, refuse_rows
from survneighbors.table.times import Time, Times, last_at_or_before, time_values

TimeInput = Time | str | pl.Expr
_Compute = Callable[[Forecast, Floats], Floats]
"""From a forecast and its rows' time arguments, as (rows, arguments), to a value a row."""


_READ_AT_TIMES = ("survival", "incidence", "cumulative_hazard")
_HAZARDS = ("cumulative_hazard", "risk")
_LEAST_DIVISOR = 1e-6
"""A difference of incidences loses too many digits when it is divided by less."""


def survival(predictor: Predictor, t: TimeInput, given: TimeInput | None) -> pl.Expr:
    def compute(forecast: Forecast, times: Floats) -> Floats:
        if given is None:
            return _values(forecast, times)[0][:, 0]
        return _conditional(forecast, forecast, times)

    return _expression(predictor, "survival", compute, given, t=t)


def incidence(
    predictor: Predictor, t: TimeInput, cause: Cause | None, given: TimeInput | None
) -> pl.Expr:
    number = predictor.cause(cause)

    def compute(forecast: Forecast, times: Floats) -> Floats:
        if given is None:
            return 1 - _values(forecast.of_cause(number), times)[0][:, 0]
        return 1 - _conditional(forecast, forecast.of_cause(number), times)

    return _expression(predictor, "incidence", compute, given, t=t)


def cumulative_hazard(predictor: Predictor, t: TimeInput, cause: Cause | None) -> pl.Expr:
    view = _view(predictor, cause)
    return _expression(
        predictor, "cumulative_hazard", lambda of, at: _values(view(of), at)[1][:, 0], t=t
    )


def _view(predictor: Predictor, cause: Cause | None) -> Callable[[Forecast], Forecast]:
    """All events together, or one cause."""
    return (
        (lambda forecast: forecast)
        if cause is None
        else methodcaller("of_cause", predictor.cause(cause))
    )


def quantile(predictor: Predictor, p: float, given: TimeInput | None) -> pl.Expr:
    p = 1.0 if p == 1 else fraction("p", p)
    return _summary(predictor, "quantile", lambda steps, grid, _: quantiles(steps, grid, p), given)


def rmst(predictor: Predictor, horizon: TimeInput, given: TimeInput | None) -> pl.Expr:
    def area(steps: Steps, grid: Floats, times: Floats) -> Floats:
        return restricted_means(steps, grid, times[:, 0])

    return _summary(predictor, "rmst", area, given, horizon=horizon)


def lower_bound(predictor: Predictor, level: float) -> pl.Expr:
    bound, notices = analyses.lower_bound(predictor, fraction("level", level)), Notices()

    def times(steps: Steps, grid: Floats, _: Floats) -> Floats:
        found = bound.times(steps, grid)
        if (found >= bound.limit).any():
            notices.once(
                "follow-up",
                f"Follow-up is too short to tell a bound past {bound.limit:g}, so some bounds stop "
                "there and are lower than they need be. Use a higher level=, or rows with longer "
                "follow-up.",
            )
        found = bound.before_heaps(found, grid)
        if grid[0] == 0 and 0 in bound.heaps and (found == 0).any():
            notices.once(
                "time 0",
                "Many events happen at time 0, and no bound can lie before them. Subjects whose "
                "bound is 0 may outlive it less often than level= says.",
            )
        return found

    return _summary(predictor, "lower_bound", times, None)


def _summary(
    predictor: Predictor,
    name: str,
    summarize: Callable[[Steps, Floats, Floats], Floats],
    given: TimeInput | None,
    **times: Any,
) -> pl.Expr:
    """Of each row's whole curve, or of its curve once it has reached the time `given`."""

    def compute(forecast: Forecast, arguments: Floats) -> Floats:
        grid = forecast.sample.grid
        if given is None:
            return summarize(forecast.steps, grid, arguments)
        reached = last_at_or_before(grid, arguments[:, -1])
        values = summarize(forecast.steps_along(Paths.after(reached)), grid, arguments)
        return np.where(nobody_reaches(forecast, Paths.whole(len(values)), reached), np.nan, values)

    return _expression(predictor, name, compute, given, **times)


def risk(predictor: Predictor, times: Times | None, cause: Cause | None) -> pl.Expr:
    if times is None:
        counts = risk_times(predictor.sample, by_events=predictor.plan.risk_by_events)
    else:
        counts = times_from(predictor.sample.grid, predictor.times(times))
    view = _view(predictor, cause)
    return _expression(predictor, "risk", lambda forecast, _: view(forecast).risk(counts))


def _expression(
    predictor: Predictor, name: str, compute: _Compute, given: TimeInput | None = None, **times: Any
) -> pl.Expr:
    times |= {} if given is None else {"given": given}
    varying = {
        role: literal_column(time) if isinstance(time, str) else time
        for role, time in times.items()
        if isinstance(time, str | pl.Expr)
    }
    fixed = {
        role: predictor.time(role, time) for role, time in times.items() if role not in varying
    }
    inputs = [literal_column(f).alias(str(at)) for at, f in enumerate(predictor.columns.features)]
    inputs += [expression.alias(role) for role, expression in varying.items()]
    notices = Notices()

    def apply(packed: pl.Series) -> pl.Series:
        field = packed.struct.field
        arguments = np.empty((len(packed), len(times)))
        for at, role in enumerate(times):
            arguments[:, at] = (
                fixed[role] if role in fixed else _time_column(predictor, field(role))
            )
        features = [field(str(at)).alias(f) for at, f in enumerate(predictor.columns.features)]
        values = _evaluate(
            predictor, name, features, arguments, given is not None, compute, notices
        )
        return nullable(name, values)

    values = pl.struct(inputs).map_batches(apply, pl.Float64, is_elementwise=True)
    # The optimizer would run this on rows that an earlier filter or join removes. It leaves in
    # place what it knows can fail, as this look-up could.
    return pl.concat_list(values).list.get(0, null_on_oob=False).alias(name)


def _time_column(predictor: Predictor, series: pl.Series) -> Floats:
    times = time_values(series, durations=predictor.training.durations)
    refuse_rows(series, times < 0, "is negative", "Times are at least 0.")
    return predictor.as_trained(times)


def _evaluate(
    predictor: Predictor,
    name: str,
    features: list[pl.Series],
    arguments: Floats,
    conditional: bool,
    compute: _Compute,
    notices: Notices,
) -> Floats:
    request = predictor.request(features, notices)
    predictor.check_reach(arguments, notices)
    null = request.incomplete | np.isnan(arguments).any(axis=1)
    arguments = np.where(np.isnan(arguments), 0.0, arguments)

    grid, may_die_out = (
        predictor.sample.grid,
        predictor.sample.entry is not None and name not in _HAZARDS,
    )

    def measure(forecast: Forecast, rows: Offsets) -> Floats:
        values = compute(forecast, arguments[rows])
        if not may_die_out:
            return values[:, None]
        since = last_at_or_before(
            grid, arguments[rows, -1] if conditional else np.full(len(rows), -1)
        )
        return np.column_stack([values, extinctions(forecast, Paths.after(since))])

    family = predictor.estimator.alone(at_times=name in _READ_AT_TIMES)
    task, workers = Task(family, np.arange(len(arguments)), measure), predictor.plan.workers
    measured = measure_queries([task], request.queries, 1 + may_die_out, workers, "Predicting")
    if count := int((measured.fell_back & ~measured.undefined & ~request.incomplete).sum()):
        notices.once("no neighbor", fallback_warning(count))
    values = np.where(measured.undefined[0], np.nan, measured.values[0, :, 0])
    if may_die_out:
        # A quantile reads its curve as far as its own value.
        read_until = np.nan_to_num(values, nan=np.inf) if name == "quantile" else arguments[:, 0]
        extinct = measured.values[0, :, 1]
        if len(passed := extinct[~null & (extinct <= last_at_or_before(grid, read_until))]):
            notices.once("extinction", extinction_warning(grid[int(passed.min())]))
    return np.where(null, np.nan, values)


def _values(forecast: Forecast, times: Floats) -> tuple[Floats, Floats]:
    return forecast.at(last_at_or_before(forecast.sample.grid, times))


def _conditional(forecast: Forecast, view: Forecast, times: Floats) -> Floats:
    """The chance of staying free of the view's event until each first time, from the second."""
    free = _values(view, times)[0]
    reached = free[:, 1] if view is forecast else _values(forecast, times[:, 1:])[0][:, 0]
    chance = ratio(free[:, 0] - (free[:, 1] - reached), reached, np.nan).clip(0, 1)
    if (reached > _LEAST_DIVISOR).all():
        return chance
    until, since = last_at_or_before(forecast.sample.grid, times.T.copy())
    stepwise = values_at(view.steps_along(Paths.after(since)), until[:, None])[0][:, 0]
    stepwise[nobody_reaches(forecast, Paths.whole(len(since)), since)] = np.nan
    return np.where(reached > _LEAST_DIVISOR, chance, stepwise)
