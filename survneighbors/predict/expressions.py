"""A model's predictions as polars expressions."""

from typing import Any

import numpy as np
import polars as pl

from survneighbors.curves import conditional
from survneighbors.curves.forecast import Forecast
from survneighbors.curves.ranking import risk_times
from survneighbors.curves.steps import times_from
from survneighbors.errors import Notices, fraction
from survneighbors.fitting.predictor import Predictor
from survneighbors.predict.requests import request_for
from survneighbors.predict.row_values import Compute, row_values
from survneighbors.predict.spans import Asked, check_reach, either
from survneighbors.runtime.arrays import Floats
from survneighbors.table.causes import Cause
from survneighbors.table.frames import literal_column, nullable, refuse_rows
from survneighbors.table.strata import with_stratum
from survneighbors.table.times import Time, Times, time_values

TimeInput = Time | str | pl.Expr
MaybeTime = TimeInput | None


def survival(predictor: Predictor, t: MaybeTime, given: MaybeTime, within: MaybeTime) -> pl.Expr:
    return expression(predictor, "survival", conditional.chance_free, either("t", t, within), given)


def incidence(
    predictor: Predictor, t: MaybeTime, cause: Cause | None, given: MaybeTime, within: MaybeTime
) -> pl.Expr:
    number = predictor.cause(cause)

    def compute(forecast: Forecast, times: Floats, reached: Floats | None) -> Floats:
        return 1 - conditional.chance_free(forecast, times, reached, number)

    return expression(predictor, "incidence", compute, either("t", t, within), given)


def cumulative_hazard(predictor: Predictor, t: TimeInput, cause: Cause | None) -> pl.Expr:
    number = predictor.cause_or_any(cause)

    def compute(forecast: Forecast, times: Floats, _: Any) -> Floats:
        return conditional.cumulative_hazard(forecast, times, number)

    return expression(predictor, "cumulative_hazard", compute, ("t", t))


def quantile(predictor: Predictor, p: float, given: MaybeTime) -> pl.Expr:
    p = 1.0 if p == 1 else fraction("p", p)
    return expression(
        predictor,
        "quantile",
        lambda of, _, reached: conditional.quantile(of, p, reached),
        None,
        given,
    )


def rmst(predictor: Predictor, horizon: MaybeTime, given: MaybeTime, within: MaybeTime) -> pl.Expr:
    def area(forecast: Forecast, times: Floats, reached: Floats | None) -> Floats:
        horizons = np.broadcast_to(times[:, 0], len(forecast.undefined)).copy()
        whole = conditional.restricted_mean(forecast, horizons, reached)
        return whole if within is None or reached is None else np.maximum(whole - reached, 0)

    return expression(predictor, "rmst", area, either("horizon", horizon, within), given)


def risk(predictor: Predictor, times: Times | None, cause: Cause | None) -> pl.Expr:
    number, asked = predictor.cause_or_any(cause), predictor.times([] if times is None else times)
    if times is None:
        counts = risk_times(predictor.sample, by_events=predictor.plan.risk_by_events)
    else:
        counts = times_from(predictor.sample.grid, asked)

    def compute(forecast: Forecast, *_: Any) -> Floats:
        view = forecast if number is None else forecast.of_cause(number)
        if not forecast.extrapolates(asked):
            return view.risk(counts)
        if view is forecast:
            return conditional.cumulative_hazard(forecast, asked[None], None).sum(axis=1)
        return (1 - conditional.chance_free(forecast, asked[None], None, number)).sum(axis=1)

    return expression(predictor, "risk", compute)


def expression(
    predictor: Predictor,
    name: str,
    compute: Compute,
    time: tuple[str, Any] | None = None,
    given: MaybeTime = None,
) -> pl.Expr:
    """`time` is an argument's name and its value."""
    role, value = time or ("t", 0.0)
    times = {role: value} | ({} if given is None else {"given": given})
    varying = {
        role: literal_column(each) if isinstance(each, str) else each
        for role, each in times.items()
        if isinstance(each, str | pl.Expr)
    }
    fixed = {
        role: predictor.time(role, each) for role, each in times.items() if role not in varying
    }
    names, count = predictor.columns.inputs(), len(predictor.columns.features)
    inputs = [literal_column(f).alias(str(at)) for at, f in enumerate(names)]
    inputs += [column.alias(role) for role, column in varying.items()]
    shown = {role: each if isinstance(each, str) else role for role, each in times.items()}
    notices = Notices()

    def apply(packed: pl.Series) -> pl.Series:
        # One call, where taking each field would cost a single row half its time.
        field = packed.struct.unnest().get_column
        found = {
            role: _time_column(predictor, field(role).alias(shown[role]), role) for role in varying
        }
        found |= {role: np.full(len(packed), each) for role, each in fixed.items()}
        columns = [field(str(at)).alias(f) for at, f in enumerate(names)]
        features = with_stratum(columns[:count], columns[count:])
        request = request_for(predictor, features, notices)._replace(given=found.get("given"))
        asked = Asked(found[role][:, None], role == "within", time is None)
        if time is None and request.given is not None:
            check_reach(predictor, request.given, notices)
        until = asked.checked(predictor, request, notices)
        return nullable(name, row_values(predictor, request, name, until, compute, notices))

    values = pl.struct(inputs).map_batches(apply, pl.Float64, is_elementwise=True)
    # The optimizer would run this on rows that an earlier filter or join removes. It leaves in
    # place what it knows can fail, as this look-up could.
    return pl.concat_list(values).list.get(0, null_on_oob=False).alias(name)


def _time_column(predictor: Predictor, series: pl.Series, role: str) -> Floats:
    times = time_values(series, durations=predictor.training.durations)
    refuse_rows(series, times < 0, "is negative", "Times are at least 0.")
    refuse_rows(series, np.isinf(times) & (role == "given"), "is infinite", "Nobody reaches that.")
    return predictor.as_trained(times)
