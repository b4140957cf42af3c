"""A model's predictions as polars expressions."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves.batches import Task, measure_queries
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.paths import Paths
from survneighbors.curves.steps import Steps, quantiles, restricted_means, times_from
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


def survival(predictor: Predictor, t: TimeInput, given: TimeInput | None) -> pl.Expr:
    if given is None:
        return _expression(predictor, "survival", lambda *at: _values(*at)[0][:, 0], t=t)
    return _expression(predictor, "survival", _conditional_survival, t=t, given=given)


def incidence(
    predictor: Predictor, t: TimeInput, cause: Cause | None, given: TimeInput | None
) -> pl.Expr:
    number = predictor.cause(cause)

    def compute(forecast: Forecast, times: Floats) -> Floats:
        free = _values(forecast.of_cause(number), times)[0]
        if given is None:
            return 1 - free[:, 0]
        reached = _values(forecast, times[:, 1:])[0][:, 0]
        return ratio(free[:, 1] - free[:, 0], reached, np.nan).clip(0, 1)

    return _expression(
        predictor, "incidence", compute, t=t, **({} if given is None else {"given": given})
    )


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
        return np.where(forecast.at(reached[:, None])[0][:, 0] > 0, values, np.nan)

    return _expression(
        predictor, name, compute, **times, **({} if given is None else {"given": given})
    )


def risk(predictor: Predictor, times: Times | None, cause: Cause | None) -> pl.Expr:
    summed = predictor.sample.event_times if times is None else predictor.times(times)
    counts = times_from(predictor.sample.grid, summed)
    view = _view(predictor, cause)
    return _expression(predictor, "risk", lambda forecast, _: view(forecast).risk(counts))


def _expression(predictor: Predictor, name: str, compute: _Compute, **times: Any) -> pl.Expr:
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
        return nullable(
            name,
            _evaluate(predictor, features, arguments, compute, notices, name in _READ_AT_TIMES),
        )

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
    features: list[pl.Series],
    arguments: Floats,
    compute: _Compute,
    notices: Notices,
    at_times: bool,
) -> Floats:
    request = predictor.request(features, notices)
    predictor.check_reach(arguments, notices)
    null = request.incomplete | np.isnan(arguments).any(axis=1)
    arguments = np.where(np.isnan(arguments), 0.0, arguments)

    def measure(forecast: Forecast, rows: Offsets) -> Floats:
        return compute(forecast, arguments[rows])[:, None]

    task = Task(predictor.estimator.alone(at_times=at_times), np.arange(len(arguments)), measure)
    measured = measure_queries([task], request.queries, 1, predictor.plan.workers, "Predicting")
    if count := int((measured.fell_back & ~measured.undefined & ~request.incomplete).sum()):
        notices.once("no neighbor", fallback_warning(count))
    values = np.where(measured.undefined[0], np.nan, measured.values[0, :, 0])
    return np.where(null, np.nan, values)


def _values(forecast: Forecast, times: Floats) -> tuple[Floats, Floats]:
    return forecast.at(last_at_or_before(forecast.sample.grid, times))


def _conditional_survival(forecast: Forecast, times: Floats) -> Floats:
    survival = _values(forecast, times)[0]
    return np.minimum(ratio(survival[:, 0], survival[:, 1], np.nan), 1)
